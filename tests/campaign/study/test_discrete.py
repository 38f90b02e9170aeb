"""Discrete, yes-or-no, constant and model-error variables, as a study takes them."""

import jsonschema
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtri

from campaign.analyses.catalogue import load
from campaign.analyses.schema import json_schema
from campaign.driver import combinations, rounds
from campaign.reliability import samples
from campaign.study.variables import Correlation, joint, parse_variables
from workers.inputs.codes import code
from workers.inputs.errors import InputError
from workers.inputs.settings import Origin

STUDY = """
[variables]
room = { distribution = "discrete", values = ["Bed", "Lounge", "Store"], probabilities = [0.3, 0.6, 0.1] }
open = { distribution = "bernoulli", probability = 0.3 }
load = { distribution = "uniform", lower = 0, upper = 1 }
width = "1.2 m"
limit = 3
[models.m]
solver = "expression"
inline = false
outputs.y = "where(room == 'Store', 2, 1) * load + open + width"
[models.deck]
solver = "command"
command = ["true", "{{ room }} {{ open }} {{ limit }} {{ width }}"]
output = "out.json"
[scenarios.night.variables]
open = 0
width = "90 cm"
load = { upper = 2 }
[analyses.a]
kind = "sampling"
responses = ["m.y"]
runs = 10
"""
Z = ndtri((np.arange(100_000) + 0.5) / 100_000)


def variable(origin=None, **table):
    return parse_variables({"x": table}, origin)["x"]


@given(st.dictionaries(st.text("abcé", min_size=1), st.integers(1, 50), min_size=2, max_size=8))
def test_each_text_is_drawn_as_often_as_it_is_likely_and_in_any_order(weights):
    shares = {text: weight / sum(weights.values()) for text, weight in weights.items()}
    x, turned = (
        variable(distribution="discrete", values=texts, probabilities=[shares[t] for t in texts])
        for texts in (list(shares), list(shares)[::-1])
    )
    drawn = x.marginal().to_x(Z[::10])
    assert {t: np.mean(x.given(drawn) == t) for t in shares} == pytest.approx(shares, abs=2e-4)
    assert (turned.marginal().to_x(Z[::10]) == drawn).all()
    assert (x.marginal().to_x(x.marginal().to_z(drawn)) == drawn).all()
    assert np.isinf(x.marginal().to_z(np.array([code("other")])))


def test_a_rare_value_keeps_its_probability():
    edges = variable(distribution="bernoulli", probability=1e-18).marginal().edges
    assert stats.norm.sf(edges) == pytest.approx(1e-18, rel=1e-9, abs=0)


def test_a_text_has_the_code_that_is_in_stored_keys():
    """The first eight bytes of the SHA-256 of "abc", from FIPS 180."""
    assert code("abc") == 10**11 + 0xBA7816BF8F01CFEA % (9 * 10**11)


@pytest.mark.parametrize(
    ("table", "column", "chances"),
    [
        ("id;Room\n1;Bed\n2;Hall\n3;Bed\n4;\n5;Bed\n", "room", {"Bed": 0.75, "Hall": 0.25}),
        ("delay [min]\n1\n2\n2\n5\n", None, {60: 0.25, 120: 0.5, 300: 0.25}),
    ],
)
def test_a_table_gives_its_counts(table, column, chances):
    origin, unit = Origin(read=lambda _: table.encode()), "" if column else "s"
    x = variable(origin, distribution="discrete", file="t.csv", column=column, unit=unit)
    assert x.chances() == chances


@pytest.mark.parametrize("other", [{"distribution": "normal", "mean": 0, "sd": 1}, None])
def test_a_rank_correlation_is_spearmans_with_ties(other):
    counts = {"distribution": "discrete", "values": [1, 2, 5], "probabilities": [0.5, 0.3, 0.2]}
    tables = {"a": {"distribution": "bernoulli", "probability": 0.3}, "b": other or counts}
    space = joint(parse_variables(tables), [Correlation(variables=("a", "b"), rank=-0.5)])
    x = samples.draw(space, 2**15, "sobol", 1)
    assert stats.spearmanr(x["a"], x["b"]).statistic == pytest.approx(-0.5, abs=0.005)


@pytest.mark.parametrize(
    ("settings", "mean", "sd"),
    [
        ({"solver": "cfast", "quantity": "co"}, 1, 0.64),
        ({"solver": "cfast", "quantity": "detector_time"}, 1 / 0.57, 0.49 / 0.57),
        ({"solver": "cfast", "quantity": "smoke", "credit_bias": True}, 1 / 2.92, 0.65 / 2.92),
        ({"solver": "fds", "quantity": "co"}, 1 / 0.95, 0.45 / 0.95),
    ],
)
def test_a_model_error_has_nists_moments_and_no_credit_unasked(settings, mean, sd):
    x = variable(distribution="model-error", **settings).marginal().to_x(Z)
    assert (x.mean(), x.std()) == pytest.approx((mean, sd), rel=2e-3)


def test_a_template_gets_texts_and_whole_numbers(study):
    found, _ = load(study(STUDY))
    model = found.model("deck")
    x = model.point({"room": code("Store"), "open": 1.0})
    assert model.solver.arguments[1].render(x) == "Store 1 3 1.2"
    assert not found.warnings


def test_a_scenario_replaces_variables_in_their_own_unit(study):
    found, _ = load(study(STUDY))
    night = found.within("night")
    assert night.constants == {"open": 0, "width": 0.9, "limit": 3}
    assert night.space.medians() == {"room": code("Lounge"), "load": 1}
    assert found.space.names == ("room", "open", "load")
    assert found.model("m", "night").digest == found.model("m").digest


def test_keys_follow_the_values_alone(study):
    def key(*changes):
        model = load(study(STUDY), changes)[0].model("m")
        x = {"room": code("Store"), "open": 1.0, "load": 0.5}
        return model.keys({name: np.array([x[name]]) for name in model.inputs})

    others = 'variables.room={distribution="discrete", values=["Store", "Hall"]}'
    assert key() == key(others) == key("variables.room=Store") == key("variables.limit=4")
    assert key() not in (key("variables.width=1.3 m"), key("variables.room=Bed"))


def test_an_analysis_goes_on_unless_it_reads_the_changed_constant(study):
    def question(*changes):
        found, _ = load(study(STUDY), changes)
        return rounds.question(found, found.analyses["a"], [])

    assert question() == question("variables.limit=4") != question("variables.width=2 m")


def test_check_tries_every_value_of_many_combinations(study):
    rooms = [f"R{i}" for i in range(99)] + ["Store"]
    found, _ = load(study(STUDY), [f'variables.room={{distribution="discrete", values={rooms}}}'])
    tried, covering = combinations.to_try(found.model("m"))
    assert {x["room"] for x in tried[:covering]} == set(rooms)
    assert len(tried) < 200


@pytest.mark.slow
def test_the_schema_takes_them(study):
    jsonschema.validate(load(study(STUDY))[0].document, json_schema())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("variables.room.probabilities=[0.3, 0.6, 0.2]", "room: the probabilities sum to 1.1,"),
        ("variables.room.probabilities=[0.4, 0.6]", "3 values, but 2 probabilities"),
        ('variables.room.values=["Bed", 1, "Store"]', "all numbers or all texts"),
        ('variables.room.values=["Bed", "Bed", "Store"]', "'Bed' is there twice"),
        ("variables.open.probability=30", "open.probability: must be less than or equal to 1"),
        ("variables.limit=1,5", "Write decimals with a point"),
        ("variables.limit=load * 2", "would be a text"),
        ("variables.limit=true", "write 1 for true"),
        ("variables.limit=[1, 2]", '"discrete", values'),
        ("models.m.outputs.y=room == 'store'", 'unknown value "store". Did you mean "Store"'),
        ("models.m.outputs.y=room * 2", "room is a text, where a number is needed"),
        ("models.m.outputs.y=where(open, room, 'Bed')", "is a text, where a number is needed"),
        ("models.m.outputs.y=room > 'Bed'", "only with == and !="),
        ("models.m.outputs.y=room == 1", "never equal"),
        ("models.m.outputs.y=open == 'yes'", "never equal"),
        ("responses.r=m.y + (room != 'Hall')", 'responses.r: for room, unknown value "Hall"'),
        ('analyses.a.responses=["room"]', "room is a text"),
        ("models.deck.command=[\"{{ 1 if room in ['Bed', 'Hal'] }}\"]", 'line 1: .*value "Hal"'),
        ("models.deck.command=[\"{{ 1 if open == 'yes' }}\"]", "never equal"),
        ("scenarios.night.variables.room=Hall", 'night: variables.room: unknown value "Hall"'),
        ("scenarios.night.variables.room=1", "must be a text"),
        ("scenarios.night.variables.open=2", "must be 0 or 1"),
        ("scenarios.night.variables.opn=1", 'Did you mean "open"'),
        ("scenarios.night.variables.width=2 s", "night: variables.width"),
        ("analyses.a.fixed.room=Hall", 'fixed.room: unknown value "Hall"'),
        ("analyses.a.fixed.width=2", '"width" is a constant'),
        ('correlations=[{variables=["room", "load"], rank=0.5}]', "texts, which have no rank"),
        ('correlations=[{variables=["open", "load"], rank=0.9}]', "cannot reach 0.9"),
        ('analyses.a={kind="reliability", limit_state="m.y", method="mls"}', "room is discrete"),
        (
            'variables.load={distribution="model-error", solver="cfast", quantity="obscuration"}',
            'for cfast, unknown quantity "obscuration"',
        ),
    ],
)
def test_bad_input_is_refused(study, change, message):
    with pytest.raises(InputError, match=message):
        load(study(STUDY), [change])


def test_combinations_have_a_limit(study):
    doors = [f"door{i}" for i in range(30)]
    changes = [f'variables.{door}={{distribution="bernoulli", probability=0.5}}' for door in doors]
    load(study(STUDY), [*changes, f"models.m.outputs.y={'+'.join(doors[1:])}"])
    with pytest.raises(InputError, match="combinations, and the limit is 1,000,000,000"):
        load(study(STUDY), [*changes, f"models.m.outputs.y={'+'.join(doors)}"])


def test_a_number_that_is_never_taken_is_warned_of(study):
    found, _ = load(study(STUDY), ["models.m.outputs.y=(open == 2) + (open == 1) + (limit == 4)"])
    assert [w.partition("y: ")[2] for w in found.warnings] == [
        '"open == 2" never changes, since open is never 2.'
    ]
