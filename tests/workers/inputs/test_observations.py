import io
import re
import statistics
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pytest

from workers.inputs import tables
from workers.inputs.errors import InputError
from workers.inputs.observations import read_observations
from workers.inputs.settings import Template

TIMES = [62, 95, 118, 153, 187, 244]
ROOMS = ["Hall", "Bar", "Shop", "Attic", "Foyer", "Office"]
NUMBERED = [f"{n},{t}" for n, t in enumerate(TIMES, 1)]
NAMED = [f"{n},{t}" for n, t in zip(ROOMS, TIMES, strict=True)]
MEAN, SD = f"{statistics.mean(TIMES):.1f}", f"{statistics.stdev(TIMES):.1f}"


def read(*lines, column="t", unit="s"):
    return read_observations("\n".join(lines).encode(), column, unit)


@pytest.mark.parametrize(
    ("head", "column"),
    [("n,t [min]", "t"), ("n,t (Minuten)", "t"), ("n,t (in minutes)", "t"), ("n,t\n,[min]", "t"),
     ("n,t\n-,min", "t"), ("n,t\nunit,min", None), ("-,min\nn,t", "t"), ("n,t in min", None),
     ("n,t / min", "t / min"), ("n,t (drill) [min]", None), ("n,t [min]\n-,mins", "t")],
)  # fmt: skip
def test_a_unit_is_converted_wherever_the_table_states_it(head, column):
    found = read(head, "A,1.5", "B,4", column=column)
    assert found.values.tolist() == [90, 240] and found.warnings == []


def test_a_temperature_is_converted_with_its_zero():
    assert read("t [°F]", "32", "212", unit="C").values == pytest.approx([0, 100], abs=1e-9)


def test_without_a_unit_to_convert_to_the_values_keep_the_tables():
    found = read("t [min]", "1.5", "4", unit="")
    assert (found.values.tolist(), found.unit) == ([1.5, 4], "min")


@pytest.mark.parametrize(
    ("head", "message"), [("t [kW]", "kW cannot be converted to s"), ("t [s]\nmin", "row of units")]
)
def test_a_unit_that_does_not_fit_is_refused(head, message):
    with pytest.raises(InputError, match=message):
        read(head, "1.5", "4")


@pytest.mark.parametrize("head", ["t_min", "t [jiffies]", "All times in minutes\nt"])
def test_a_unit_that_is_only_hinted_at_is_a_warning(head):
    found = read(head, "1.5", "4", column=None)
    assert found.values.tolist() == [1.5, 4] and "taken as s" in found.warnings[0]


@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ([*NUMBERED, "Std dev,65", "Count,6"], 8),
        ([*NUMBERED, "95th percentile,300"], 8),
        ([*NUMBERED, f"Keskiarvo,{MEAN}"], 8),
        ([*NUMBERED, "", f",{MEAN}"], 9),
        ([f"Typical,{MEAN}", *NUMBERED], 2),
        ([*NUMBERED[:3], "Building A,275", *NUMBERED[3:]], 5),
        ([*NAMED, "Slowest (max),244"], 8),
        ([*NAMED[:2], "Yhteensä,859", *NAMED[2:]], 4),
        ([*NAMED, f"Ka,{MEAN}", f"Hajonta,{SD}", "Suurin,244"], 8),
        ([*(f",{t}" for t in TIMES), f",{MEAN}", f",{SD}"], 8),
    ],
)
def test_a_summary_row_of_any_name_and_place_is_refused(rows, line):
    with pytest.raises(InputError, match=f"line {line}: .* Remove that row"):
        read("drill,t", *rows)


@pytest.mark.parametrize("rows", [[*NUMBERED, "Design value,300"], [*NAMED, f"Ka,{MEAN}"]])
def test_one_that_may_be_a_summary_is_a_warning(rows):
    [warning] = read("drill,t", *rows).warnings
    assert warning.startswith("line 8")


@pytest.mark.parametrize(
    "rows",
    [
        [*NAMED, "Max,101"],
        [f"P{n},{t}" for n, t in enumerate(TIMES * 2, 5)],
        [f"{20 * n}%,{t}" for n, t in enumerate(TIMES)],
        [*NUMBERED, "6b,244", f"7,{MEAN}"],
        [f"{row},{note}" for row, note in zip(NUMBERED, ["", "average day"] * 3, strict=True)],
        [f"{kind},{t}" for kind, t in zip(["low", "average", "high"] * 2, TIMES, strict=True)],
    ],
)
def test_observations_are_not_taken_for_summaries(rows):
    assert read("drill,t,note", *rows).warnings == []


def test_random_surveys_are_never_refused_and_seldom_doubted():
    rng, doubted = np.random.default_rng(1), 0
    for _ in range(60):
        values = rng.lognormal(4.5, 0.5, rng.integers(4, 30)).round()
        doubted += bool(read("t", *map(str, values)).warnings)
    assert doubted <= 3


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def test_a_workbook_gives_the_sheet_that_has_the_column():
    rows = [
        ["Drills"],
        [],
        [None, "n", "t"],
        [None, None, "min"],
        [None, 1, 1.125],
        [None, 2, "2,5"],
    ]
    data = workbook(notes=[["by", "on"], ["me", "Monday"]], drills=rows)
    assert read_observations(data, "t", "s").values.tolist() == [67.5, 150]
    both = workbook(old=[["t"], [7], [9]], new=[["t"], [8], [20]])
    assert read_observations(both, "t", sheet="new").values.tolist() == [8, 20]
    with pytest.raises(InputError, match="several sheets could be meant: old, new"):
        read_observations(both, "t")


@pytest.mark.parametrize("formula", ["=AVERAGE(A2:A3)", "=2*60"])
def test_a_formula_without_a_result_is_not_passed_over(formula):
    with pytest.raises(InputError, match=re.escape(f'line 4: t is "{formula}"')):
        read_observations(workbook(a=[["t"], [7], [9], [formula]]), "t")


def test_the_saved_results_of_formulas_are_read():
    def saved(*rows):
        source, file = zipfile.ZipFile(io.BytesIO(workbook(a=rows))), io.BytesIO()
        with zipfile.ZipFile(file, "w") as book:
            for name in source.namelist():
                book.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>120</v>", source.read(name)))
        return file.getvalue()

    rows = [["t"], [7], ["=2*60"], [], [9], ["=SUM(B1:C1)"]]
    assert read_observations(saved(*rows), "t").values.tolist() == [7, 120, 9, 120]
    with pytest.raises(InputError, match="line 7"):
        read_observations(saved(*rows, ["=MAX($A$2:$A$6)"]), "t")


PAGES = {
    "cp1251": "время",
    "gbk": "疏散时间",
    "cp949": "대피시간",
    "cp932": "避難、時間",
    "cp1250": "šťastný",
}


@pytest.mark.parametrize(("page", "word"), PAGES.items())
def test_legacy_code_pages(page, word):
    table = f"n;{word} [min]\r\n{word};1,5\r\n{word};4\r\n".encode(page)
    assert read_observations(table, word, "s").values.tolist() == [90, 240]
    deck = Template("a.in", f"! {word}\n&A X={{{{ x }}}} /".encode(page))
    assert deck.render({"x": 1}).encode(deck.encoding) == f"! {word}\n&A X=1 /".encode(page)


def test_memory_grows_in_proportion_to_the_file(monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK", 500)

    def peak(count):
        data = b"n,t\n" + b"".join(b"%d,%d.25\n" % (n, n % 977) for n in range(count))
        tracemalloc.start()
        assert len(read_observations(data, "t").values) == count
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([used, len(data)])

    memory, size = peak(8000) - peak(3000)
    assert memory < 20 * size
