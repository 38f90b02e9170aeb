from itertools import product
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from campaign.analyses.catalogue import load
from campaign.analyses.event_tree.analysis import EventTree
from campaign.driver.rounds import strict
from workers.inputs.errors import InputError

PAPER = {
    "frequency": 0.02,
    "intervention": 0.5,
    "systems": {"vent": {"failure": 0.1, "cost": 800}},
    "branches": [{"works": ["vent"], "pf": 0.2868}, {"fails": ["vent"], "pf": 0.6664}],
}
TWO_SYSTEMS = {
    "frequency": 0.01,
    "systems": {"sprinkler": {"failure": 0.1, "cost": 100}, "vent": {"failure": 0.2}},
    "branches": [
        {"works": ["sprinkler"], "pf": "a", "consequence": 1},
        {"fails": ["sprinkler"], "works": ["vent"], "pf": "b", "consequence": 10},
        {"fails": ["sprinkler", "vent"], "pf": "c", "consequence": 100},
    ],
}


def solve(table, **results):
    tree = EventTree(**table)
    step = tree.step(SimpleNamespace(results=results), {})
    result = strict(step.result)
    return result | {"trustworthy": step.trustworthy, "summary": tree.summary(result)}


def estimate(pf, low=None, high=None, trustworthy=True):
    interval = [pf, pf] if low is None else [low, high]
    return {"pf": pf, "interval": interval, "trustworthy": trustworthy}


@pytest.mark.parametrize(("pf", "annual", "beta"), [(0.6664, 0.006664, 2.5), (9.2e-7, 9.2e-9, 5.6)])
def test_the_papers_table_5(pf, annual, beta):
    result = solve({"frequency": 0.02, "intervention": 0.5, "branches": [{"pf": pf}]})
    assert result["annual_probability"] == pytest.approx(annual, rel=1e-12)
    assert round(result["beta"], 1) == beta


def test_the_papers_roof_vent():
    result = solve(PAPER)
    vent = result["systems"]["vent"]
    assert result["annual_probability"] == pytest.approx(0.0032476, rel=1e-12)
    assert round(vent["benefit_factor"], 2) == 2.05
    sweep = {row["failure"]: row["annual_probability"] for row in vent["sweep"]}
    assert (sweep[0], sweep[1]) == pytest.approx((0.002868, 0.006664))
    assert vent["cost_per_risk_removed"] == pytest.approx(800 / (0.006664 - 0.0032476))
    assert result["trustworthy"] and result["fn_curve"] is None


def test_losses():
    result = solve(TWO_SYSTEMS, a=estimate(0.01), b=estimate(0.1), c=estimate(0.5, 0.4, 0.7))
    assert [row["n"] for row in result["fn_curve"]] == [1, 10, 100]
    assert [row["frequency"] for row in result["fn_curve"]] == pytest.approx([27e-5, 18e-5, 1e-4])
    assert result["interval"] == pytest.approx([25e-5, 31e-5])
    assert result["expected_loss"] == pytest.approx(9e-5 + 8e-4 + 1e-2)
    removed = 8e-3 + 1e-1 - result["expected_loss"]
    assert result["systems"]["sprinkler"]["cost_per_risk_removed"] == pytest.approx(100 / removed)


@given(st.lists(st.lists(st.floats(1e-6, 1), min_size=3, max_size=3), min_size=3, max_size=3))
def test_the_benefit_interval_is_its_range_over_the_branches_intervals(triples):
    ends = [sorted(triple) for triple in triples]
    given = {n: estimate(pf, low, high) for n, (low, pf, high) in zip("abc", ends, strict=True)}
    ratios = [(0.8 * b + 0.2 * c) / (0.9 * a + 0.08 * b + 0.02 * c) for a, b, c in product(*ends)]
    found = solve(TWO_SYSTEMS, **given)["systems"]["sprinkler"]["benefit_interval"]
    assert found == pytest.approx([min(ratios), max(ratios)])


@pytest.mark.parametrize(
    ("target", "verdict"),
    [({"target": 0.31}, "met"), ({"target": 0.25}, "undecided"), ({"target_beta": 2}, "not met")],
)
def test_the_verdict_needs_the_whole_interval(target, verdict):
    tree = {"frequency": 1, "branches": [{"pf": "a"}]} | target
    assert solve(tree, a=estimate(0.2, 0.1, 0.3))["verdict"] == verdict


@pytest.mark.parametrize("pf", [0.0, None])
def test_a_doubtful_branch_makes_a_doubtful_tree(pf):
    doubtful = estimate(pf, trustworthy=False)
    result = solve(TWO_SYSTEMS | {"target": 0.5}, a=estimate(0), b=doubtful, c=estimate(0))
    assert not result["trustworthy"] and result["verdict"] == "undecided"
    assert '"b"' in result["warnings"][0]


@pytest.mark.parametrize(
    ("branches", "message"),
    [
        ('{ works = ["vent"], pf = 0.1 }', 'none covers the case "vent fails"'),
        (
            '{ pf = 0.1 }, { fails = ["vent"], pf = 1 }',
            'more than one covers the case "vent fails"',
        ),
        ('{ works = ["vnet"], pf = 0.1 }', 'unknown system "vnet". Did you mean "vent"'),
        ('{ works = ["vent"], fails = ["vent"], pf = 0.1 }', "twice"),
        ("{ pf = 1.5 }", "pf: must be a number from 0 to 1"),
        ("{ pf = true }", "pf: must be a number from 0 to 1"),
        ('{ pf = "missing" }', 'unknown analysis "missing"'),
        ('{ pf = "other" }', '"other" is not a reliability analysis'),
        ('{ works = ["vent"], pf = 0, consequence = 1 }, { fails = ["vent"], pf = 1 }', "for all"),
    ],
)
def test_bad_trees(study, branches, message):
    text = f"""
        variables.x = {{ distribution = "normal", mean = 0, sd = 1 }}
        analyses.other = {{ kind = "event-tree", frequency = 1, branches = [{{ pf = 0 }}] }}
        [analyses.tree]
        kind = "event-tree"
        frequency = 0.02
        systems.vent.failure = 0.1
        branches = [{branches}]
    """
    with pytest.raises(InputError, match=f"study.toml: analyses.tree.*{message}"):
        load(study(text))


def test_the_roof_vent_example(example):
    results = example("roof-vent").results
    shut, opened, tree = (results["analyses"][n] for n in ("vent-shut", "vent-open", "annual"))
    assert results["trustworthy"]
    assert shut["pf"] == pytest.approx(0.671, abs=0.03)
    assert opened["interval"][1] < shut["interval"][0]
    assert tree["annual_probability"] == pytest.approx(0.009 * opened["pf"] + 0.001 * shut["pf"])


@pytest.mark.parametrize(("upper", "trusted"), [(1e-3, True), (0.9, False)])
def test_a_doubtful_branch_counts_by_what_it_can_add(upper, trusted):
    tree = {
        "frequency": 0.01,
        "target": 1e-4,
        "systems": {"door": {"failure": 0.3}},
        "branches": [{"fails": ["door"], "pf": "a"}, {"works": ["door"], "pf": "b"}],
    }
    result = solve(tree, a=estimate(0.5, 0.49, 0.51), b=estimate(0, 0, upper, trustworthy=False))
    assert result["interval"][1] == pytest.approx(0.01 * (0.3 * 0.51 + 0.7 * upper))
    assert result["trustworthy"] == trusted and '"b"' in result["warnings"][0]
    assert result["verdict"] == ("not met" if trusted else "undecided")
