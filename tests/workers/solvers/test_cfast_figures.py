"""The quick reading of a spreadsheet gives just what Python's own `float` does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.solvers.cfast import figures

CELLS = st.builds(
    "{}0.{:05}E{:+03}".format, st.sampled_from(" -"), st.integers(0, 99999), st.integers(-99, 99)
)


def body(rows, end="\n"):
    return "".join(",".join(row) + end for row in rows).encode()


@given(
    st.lists(st.lists(CELLS, min_size=4, max_size=4), min_size=1, max_size=20),
    st.lists(st.integers(0, 3), min_size=1, unique=True),
    st.sampled_from(["\n", "\r\n", "      \n"]),
)
def test_aligned_cells_are_read_to_the_last_bit(rows, columns, end):
    right = [[float(row[column]) for column in columns] for row in rows]
    assert figures._aligned(body(rows, end), columns).tolist() == right


@pytest.mark.parametrize(
    ("cell", "value"),
    [(" 0.12345-101", 0.12345e-101), ("         NaN", np.nan), ("7", 7), (" 0.12345E+001", 1.2345)],
)
def test_other_cells_are_read_too(cell, value):
    for rows in ([[" 0.10000E+01", cell]] * 2, [[" 0.10000E+01"] * 2, [" 0.10000E+01", cell]]):
        np.testing.assert_array_equal(figures.read(body(rows), [0, 1])[1], [1, value])


def test_a_cell_that_overflowed_is_no_number():
    with pytest.raises(ValueError):
        figures.read(body([[" 0.10000E+01", "*" * 12]]), [0, 1])
