"""The study's variables, models and criteria."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from campaign.figures import drawing, words
from campaign.figures.blocks import Block, Facts, Picture, Table, stated
from campaign.study import columns
from campaign.study.model import Model
from campaign.study.study import Study
from campaign.study.variables import Empirical, Variable

_A_PAGE = 18
"""Distributions in one figure."""


def blocks(study: Study) -> Iterator[Block]:
    rows = []
    for name, variable in study.variables.items():
        fractiles = study.space.marginals[name].to_x(ndtri([0.05, 0.5, 0.95]))
        title = f"{name}\n{variable.description}".strip()
        unit = words.unit(variable.unit) or words.DASH
        rows.append([title, _distribution(variable), unit, *map(words.number, fractiles)])
    yield Table(
        "The uncertain inputs. A mean and sd describe a distribution before it is cut off;"
        " the fractiles describe it after.",
        [
            "Variable",
            "Distribution",
            "Unit",
            "5\N{NO-BREAK SPACE}%",
            "Median",
            "95\N{NO-BREAK SPACE}%",
        ],
        rows,
        texts=3,
    )
    if study.correlations:
        rows = [[*entry.variables, words.number(entry.rank)] for entry in study.correlations]
        caption = "Correlated inputs. All other pairs are independent."
        yield Table(caption, ["Variable", "Variable", "Rank correlation"], rows, texts=2)
    elif len(study.variables) > 1:
        yield "The inputs are taken to be independent of each other."
    names = list(study.variables)
    for start in range(0, len(names), _A_PAGE):
        yield Picture(
            f"inputs/{start // _A_PAGE + 1}" if start else "inputs",
            "The probability density of each input. The darker part holds 90 % of it.",
            partial(_densities, study, names[start : start + _A_PAGE]),
        )
    if study.responses:
        rows = [
            [name, expression.text, words.meaning(study, name) or ""]
            for name, expression in study.responses.items()
        ]
        width = 3 if any(row[2] for row in rows) else 2
        headings = ["Response", "Definition", "In words"][:width]
        yield Table("What is read from each run.", headings, [r[:width] for r in rows], texts=3)
    used = study.used_models()
    for name in dict.fromkeys(model.name for model in used):
        own = study.model(name)
        yield Facts(f"Model {name}", _settings(own))
        for model in (model for model in used if model.name == name and model.scenario):
            before, after = _settings(own), _settings(model)
            changes = {key: after.get(key, "none") for key in before | after}
            changes = {key: value for key, value in changes.items() if value != before.get(key)}
            yield Facts(f"What the scenario {model.scenario} changes in {name}", changes)


def _distribution(variable: Variable) -> str:
    parameters = stated(variable, frozenset({"distribution", "unit", "description"}))
    first = sorted(parameters, key=lambda key: key in ("lower", "upper"))
    listed = ", ".join(
        f"{key.replace('_', ' ')}\N{NO-BREAK SPACE}{parameters[key]}" for key in first
    )
    if isinstance(variable, Empirical):
        listed += f"\n{columns.in_words(variable.record())}"
    return f"{variable.distribution.capitalize()}: {listed}"


def _settings(model: Model) -> dict[str, str]:
    solver = model.solver
    unused = set(dict(solver)) - solver.model_fields_set  # A deck overrules the defaults.
    unused = unused if getattr(solver, "template", None) else set()
    settings = {"solver": model.kind} | stated(solver, solver.incidental | unused)
    if "duration" in settings:
        settings["duration"] += " s"
    if (room := getattr(solver, "room", None)) and room.surfaces is None:
        settings["room.surfaces"] = "adiabatic"
    return settings


def _densities(study: Study, names: list[str], figure: Figure) -> None:
    across = 4 if len(names) in (4, 7, 8) else 3
    for axes, name in zip(drawing.panels(figure, len(names), across, 1.45), names, strict=True):
        marginal = study.space.marginals[name]
        first, low, high, last = marginal.to_x(np.array([-3.1, *ndtri([0.05, 0.95]), 3.1]))
        x = np.union1d(np.linspace(first, min(last, 2 * high - low), 200), [low, high])
        density = marginal.parent.pdf(x) / marginal.mass
        axes.fill_between(x, density, color=drawing.BLUE, alpha=0.15, linewidth=0)
        middle = (x >= low) & (x <= high)
        axes.fill_between(x[middle], density[middle], color=drawing.BLUE, alpha=0.3, linewidth=0)
        axes.plot(x, density, linewidth=1.1)
        axes.set(xlabel=drawing.label(name, study.variables[name].unit, 25), yticks=[])
        axes.set_ylim(0, min(density.max(), 3 * density[middle].max()) * 1.08)
        axes.locator_params(axis="x", nbins=4)
        axes.spines["left"].set_visible(False)
        axes.grid(False)
