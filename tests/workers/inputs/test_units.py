import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from workers.inputs import inference, templates, units
from workers.inputs.errors import InputError
from workers.inputs.expressions import Expression


@pytest.mark.parametrize(
    ("unit", "target", "factor"),
    [("kw", "kW", 1), ("KW", "W", 1e3), ("mw", "kW", 1e3), ("mW", "W", 1e-3), ("Min.", "s", 60),
     ("P/ms", "1/(m s)", 1), ("pers/ms", "1/(m s)", 1), ("P/m/s", "1/(m s)", 1), ("ms", "s", 1e-3),
     ("Pers./(m·min)", "1/(m s)", 1 / 60), ("persons per m per min", "1/(m s)", 1 / 60),
     ("ms-1", "m/s", 1), ("m s⁻¹", "m/s", 1), ("km/h", "m/s", 1 / 3.6), ("kW/m²", "W/m^2", 1e3),
     ("W/mK", "W/(m K)", 1), ("kJ/kg°C", "J/(kg K)", 1e3), ("W/m2K", "W/(m2 K)", 1),
     ("(m s)^0.5", "m0.5 s0.5", 1), ("(ft s)^0.5", "(m s)^0.5", 0.3048**0.5), ("g/kg", "kg/kg", 1e-3),
     ("mol %", "ppm", 1e4), ("-", "", 1), ("1000 kW", "MW", 1), ("℃", "deg C", 1), ("мин", "s", 60),
     ("K", "C", None), ("m", "s", None), ("%/ft", "%/m", None), ("furlong", "m", None)],
)  # fmt: skip
def test_units_as_people_write_them(unit, target, factor):
    assert units.factor(unit, target) == (factor and pytest.approx(factor))


@pytest.mark.parametrize(
    ("text", "target", "value"),
    [("2 min", "s", 120), ("2m", "s", 120), ("1.5 hours", "s", 5400), ("5 MW", "kW", 5000),
     ("1200mm", "m", 1.2), ("25 MJ/kg", "kJ/kg", 25000), ("293.15 K", "C", 20), ("68 °F", "C", 20),
     ("80 /(m min)", "1/(m s)", 1.33333333333), ("1.3 1/(m s)", "1/(m s)", 1.3), ("35 %", "", 0.35),
     ("1e3 W", "kW", 1), ("-5 C", "C", -5), ("2 min + 30", "s", None), ("2 m * 3", "m", None),
     ("1,5 m", "m", None), ("1 200 mm", "m", None), ("2 m 30", "m", None), ("1e3", "m", None)],
)  # fmt: skip
def test_an_amount_is_the_number_that_one_would_type(text, target, value):
    assert units.amount(text, target) == value


UNITS = {
    **{"aset": "s", "pre": "s", "rset": "min", "d": "m", "w": "mm", "v": "m/s", "slow": "m/min"},
    **{"flow": "1/min", "n": "", "q": "kW", "big": "MW", "err": "%", "gas": "C", "hot": "K"},
    **{"co": "ppm", "odd": "jiffies", "late": Expression("rset + 1")},
}


def check(text, target=None, **options):
    return inference.check(Expression(text), UNITS.__getitem__, target, **options)


@pytest.mark.parametrize(
    "text",
    ["aset - 60 * rset", "aset / 60 - rset", "aset - 1.5 * rset * 60", "aset - 90 * rset",
     "aset - (rset + pre / 60) * 60", "aset - pre - d / v", "aset - pre - 10 / v", "aset - d / 1.2",
     "aset - d / slow * 60", "aset - 300 / flow * 60", "aset - 60 * late", "aset / (60 * rset) - 1",
     "q - big * 1e3", "q * (1 + err / 100) - 1000 * big", "gas - (hot - 273.15)", "gas + hot - 500",
     "0.235 * q ** 0.4 - 1.02 * d", "d - v * (pre + 1)", "time_above(co, err * 1e4) - pre",
     "aset - n", "exp(-pre / aset) - 0.5", "aset - 10 / slow * 60", "sqrt(d * d) - w / 1000",
     "co * pre / aset - 1400", "min(aset - pre, 60 - gas)"],
)  # fmt: skip
def test_what_fits_or_is_converted_by_hand_passes(text):
    assert check(text) == []


@pytest.mark.parametrize(
    ("text", "remedy"),
    [("aset - rset", "rset * 60"), ("rset - aset", "rset * 60"), ("aset - 1.5 * rset", "rset * 60"),
     ("aset - rset / 60", "rset * 60"), ("aset - late", "late * 60"), ("min(aset, rset)", "rset * 60"),
     ("where(aset > rset, 1, 2)", "rset * 60"), ("where(n > 1, aset, rset)", "rset * 60"),
     ("aset - d / slow", "d / slow * 60"), ("aset - n / flow", "1 / flow * 60"), ("d - w", "w / 1000"),
     ("aset / rset - 1", "aset / rset / 60"), ("log(aset / rset)", "aset / rset / 60"),
     ("q - big", "big * 1000"), ("q * (1 + err) - q", "q * err / 100"), ("hot - gas", "gas + 273.15"),
     ("time_above(co, err)", "err * 10000"), ("time_above(gas, hot)", "hot - 273.15"),
     ("value_at(q, rset)", "rset * 60"), ("time_below(q, 5) - rset", "rset * 60"),
     ("co / err - 1", "co / err / 10000"), ("aset - d", "cannot be added"), ("aset - d * v", "cannot be added")],
)  # fmt: skip
def test_different_units_are_refused_with_the_correction(text, remedy):
    with pytest.raises(InputError, match=re.escape(remedy)):
        check(text)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [("aset - 10 / slow", "1 / slow * 60"), ("aset - 100 / flow", "1 / flow * 60"),
     ("aset - 60 * pre", "twice"), ("gas - hot", "hot - 273.15"), ("aset - odd", "not checked")],
)  # fmt: skip
def test_what_a_number_might_account_for_is_a_warning(text, doubt):
    [warning] = check(text)
    assert doubt in warning


def test_a_limit_state_may_be_the_least_of_margins_in_different_units():
    assert check("min(aset - pre, 60 - gas, d - 2)", sign_only=True) == []
    for text in ("min(aset - rset, 60 - gas)", "min(aset, rset) - pre"):
        with pytest.raises(InputError, match="rset is in min"):
            check(text, sign_only=True)


@given(st.permutations(["ms", "s", "min", "h"]), st.sampled_from(["a - b", "a > b", "max(a, b)"]))
def test_the_correction_that_is_given_passes_and_is_right(labels, text):
    seconds, meaning = (
        {"ms": 1e-3, "s": 1, "min": 60, "h": 3600},
        dict(zip("ab", labels, strict=False)),
    )
    with pytest.raises(InputError) as error:
        inference.check(Expression(text), meaning.get)
    correction = re.search('write "(.*)"', str(error.value))[1]
    mended = Expression(re.sub(rf"\b{correction[0]}\b", correction, text))
    assert inference.check(mended, meaning.get) == []
    hour = {name: 3600 / seconds[label] for name, label in meaning.items()}
    other = "b" if correction[0] == "a" else "a"
    assert Expression(correction).evaluate(hour) == pytest.approx(hour[other])


@given(st.text("ab01.*/+-() ,", max_size=14), st.text("ms/( )^-.129%", max_size=8))
def test_any_expression_and_unit_give_a_verdict(text, unit):
    try:
        assert isinstance(inference.check(Expression(text), lambda name: unit, "s"), list)
    except InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    "text",
    ["{{ x * 1,5 }}", "{{ 0,5*x }}", "{{ (x * 1,5) }}", "{% if x > 1,5 %}a{% endif %}",
     "{% set k = x * 1,5 %}{{ k }}", "{{ max(x, 1,5) }}", "{{ min(0,5*x, 3) }}", "{{ (x*1,5)|int }}"],
)  # fmt: skip
def test_a_decimal_comma_in_a_template_is_refused(text):
    with pytest.raises(InputError, match=r"line 2: .*decimals with a point"):
        templates.check_commas(f"&HEAD /\r\n{text}\r\n")


@pytest.mark.parametrize(
    "text",
    ["XB=0,1,{{ x }},5", "{% for i in (1,2) %}{{ i }}{% endfor %}", "{{ max(0,5*x) }}", "{{ (x, 5) }}",
     "{% set a, b = 1,5 %}{{ a }}", "{% set p = 1,5 %}{{ p[0] }}", "{{ '%d %d' % (1,2) }}"],
)  # fmt: skip
def test_other_commas_are_left_alone(text):
    templates.check_commas(text)
    assert templates.render(text, {"x": 2.0})
