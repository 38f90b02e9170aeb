import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from workers.fire import tenability

MINUTES = np.linspace(0, 600, 61)
AIR = {"co": 0.0, "co2": 0.0, "o2": 20.9}


@pytest.mark.parametrize(
    ("gases", "per_minute"),
    [
        ({}, 0),
        ({"co": 1000.0}, 0.035446 * 1.04113),
        ({"co": 1000.0, "co2": 5.0}, 0.035446 * 2.69611),
        ({"hcn": 86.0}, (np.e**2 / 220 - 0.00454545) * 1.04113),
        ({"o2": 10.0}, 0.106034),
        ({"o2": 20.0}, 0),
    ],
)
def test_each_term_of_the_dose_of_fds(gases, per_minute):
    assert tenability.fed(MINUTES, **AIR | gases)[-1] == pytest.approx(10 * per_minute, rel=1e-4)


def test_iso_gas_dose_is_one_at_35000_ppm_minutes():
    assert tenability.fed_iso(MINUTES, co=3500.0, co2=0.0)[-1] == pytest.approx(1)
    assert tenability.fed_iso(MINUTES, co=3500.0, co2=5.0)[-1] == pytest.approx(np.e)
    assert tenability.fed_iso(MINUTES, co=0.0, co2=0.0, hcn=100.0)[-1] == pytest.approx(
        0.43734, 1e-4
    )


def test_radiation_counts_from_2_5_kw_per_square_metre():
    def dose(flux):
        return tenability.fed_heat(MINUTES, temperature=100.0, heat_flux=flux)[-1]

    assert dose(2.49) == dose(0.0) == pytest.approx(0.40478, rel=1e-4)
    assert dose(10.0) - dose(0.0) == pytest.approx(189.126, rel=1e-4)
    assert tenability.layer_flux(185.0) == pytest.approx(2.5, abs=0.01)


def test_visibility_is_13_m_at_the_usual_limit_and_at_most_30():
    np.testing.assert_allclose(tenability.visibility([0.1, 0, -1e-9]), [13.03, 30, 30], rtol=1e-3)


def test_a_rising_concentration_is_integrated_on_uneven_times():
    time = np.array([0, 7, 60, 61, 300, 600.0])
    np.testing.assert_allclose(tenability.fed_iso(time, co=time * 70, co2=0.0), time**2 / 60000)


def test_an_unknown_value_leaves_the_dose_unknown():
    gap = np.where(MINUTES == 300, np.nan, 10.0)
    for gas in ("co", "co2", "o2", "hcn"):
        assert np.isnan(tenability.fed(MINUTES, **AIR | {gas: gap})[30:]).all(), gas


@given(
    st.lists(st.tuples(*[st.floats(-1e-6, top) for top in (1e5, 30, 21, 1e5, 1200)]), min_size=2)
)
def test_doses_start_at_zero_stay_finite_and_never_fall(rows):
    co, co2, o2, hcn, hot = np.array(rows).T[:, None]
    time = np.arange(len(rows), dtype=float)
    means = {"optical_density": co, "temperature": hot, "co": co, "co2": co2, "o2": o2, "hcn": hcn}
    found = xr.Dataset(tenability.volume_outputs(time, ["head"], **means), {"time": time})
    assert {name: found[name].units for name in found} == tenability.UNITS
    for dose in (found[name].sel(volume="head").values for name in ("fed", "fed_iso", "fed_heat")):
        assert dose[0] == 0 and np.isfinite(dose).all() and (np.diff(dose) >= 0).all()
