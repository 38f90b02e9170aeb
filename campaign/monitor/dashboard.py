"""The campaign's page on the Dask dashboard. It only reads the campaign directory."""

import html
from collections.abc import Callable
from typing import Any

import numpy as np

from campaign.monitor.status import status
from storage import inbox
from storage.directory import Directory
from storage.state import State

_STATES = {"done": "#2a7f62", "running": "#2f6db5", "waiting": "#b8bec6", "failed": "#c8372d"}
_COLOURS = ("#2f6db5", "#d9731a", "#2a7f62", "#8b5bb0", "#c8372d", "#7a5c46", "#4aa3b5", "#777777")
_LIVE = {"optical_density": "Optical density (1/m)", "fed": "FED", "other": "Other series"}
_MOST_LINES = 100


def page(directory: Directory) -> Callable[[Any, dict[str, Any]], None]:
    def fill(document: Any, extra: dict[str, Any]) -> None:
        from distributed.dashboard.components.scheduler import BOKEH_THEME, env

        board = _Board(directory)
        board.update()
        document.title, document.theme = "Dask: Campaign", BOKEH_THEME
        document.add_root(board.layout)
        document.add_periodic_callback(board.update, 3000)
        document.template = env.get_template("simple.html")
        document.template_variables.update(extra)

    return fill


class _Board:
    def __init__(self, directory: Directory) -> None:
        from bokeh.layouts import column, row
        from bokeh.models import ColumnDataSource, FactorRange
        from bokeh.models.widgets.markups import Div

        self._directory = directory
        self._headline = Div(sizing_mode="stretch_width", styles={"font-size": "15px"})
        self._counts = ColumnDataSource({key: [] for key in ("model", *_STATES)}, name="runs")
        self._models = FactorRange()
        runs = _figure("Runs by state", "Runs", "", y_range=self._models)
        runs.hbar_stack(
            list(_STATES),
            y="model",
            height=0.6,
            fill_color=list(_STATES.values()),
            line_color=None,
            legend_label=list(_STATES),
            source=self._counts,
        )
        runs.legend.orientation = "horizontal"
        runs.add_layout(runs.legend[0], "below")

        keys = ("round", "pf", "low", "high", "name", "colour")
        self._history = ColumnDataSource({key: [] for key in keys}, name="history")
        history = _figure(
            "Failure probability, with its 95 % interval", "Round", "pf", y_axis_type="log"
        )
        shared = {"color": "colour", "source": self._history}
        history.segment("round", "low", "round", "high", line_width=2, **shared)
        history.scatter("round", "pf", size=8, legend_field="name", **shared)
        history.xaxis.ticker.update(min_interval=1, num_minor_ticks=0)
        history.x_range.update(range_padding=1, range_padding_units="absolute")
        history.legend.orientation = "horizontal"
        history.add_layout(history.legend[0], "below")

        self._series, self._panels = {}, {}
        for name, label in _LIVE.items():
            self._series[name] = ColumnDataSource(_no_lines(), name=name)
            panel = _figure(
                f"{label} of the runs in progress", "Time (s)", label, tooltips="@label"
            )
            panel.multi_line(
                "time", "value", color="colour", line_width=2, source=self._series[name]
            )
            self._panels[name] = panel
        wide: Any = {"sizing_mode": "stretch_width"}
        panels = row(*self._panels.values(), **wide)
        self.layout = column(self._headline, row(runs, history, **wide), panels, margin=12, **wide)

    def update(self) -> None:
        try:
            self._update()
        except Exception as error:  # The page lives in the driver, and must not trouble it.
            text = f"The campaign cannot be read just now: {error}"
            self._headline.update(text=html.escape(text), disable_math=True)

    def _update(self) -> None:
        report = status(self._directory)
        title = f"{report['name']}: {report['state']}, round {report['round']}"
        lines = [f"{name}: {line}" for name, line in report["analyses"].items() if line]
        text = "<br>".join([f"<b>{html.escape(title)}</b>", *map(html.escape, lines)])
        self._headline.update(text=text, disable_math=True)
        models = report["models"]
        self._models.factors = list(models)[::-1]
        counts = {key: [model[key] for model in models.values()] for key in _STATES}
        self._counts.data = {"model": list(models), **counts}
        self._history.data = self._estimates()
        for name, data in self._in_progress().items():
            self._series[name].data = data
        self._panels["other"].visible = bool(self._series["other"].data["time"])

    def _estimates(self) -> dict[str, list[Any]]:
        data: dict[str, list[Any]] = {key: [] for key in self._history.data}
        for index, (name, record) in enumerate(State.load(self._directory).analyses.items()):
            for entry in record.result.get("history", ()):
                if entry.get("pf") and entry.get("interval"):
                    low, high = entry["interval"]
                    low = max(low, entry["pf"] / 1000)  # The axis has no zero.
                    colour = _COLOURS[index % len(_COLOURS)]
                    point = (entry["round"] + index / 20, entry["pf"], low, high, name, colour)
                    for key, value in zip(data, point, strict=True):
                        data[key].append(value)
        return data

    def _in_progress(self) -> dict[str, dict[str, list[Any]]]:
        panels = {name: _no_lines() for name in _LIVE}
        for result in inbox.look(self._directory).load("live"):
            key, standard = result.outcomes[0].key, not set(_LIVE).isdisjoint(result.data)
            for name, data in result.data.items():
                if (
                    data.dims[0] != "run"
                    or data.dims[-1] != "time"
                    or (standard and name not in _LIVE)
                ):
                    continue
                time, lines = result.data["time"].values, panels.get(name, panels["other"])
                every = max(len(time) // 400, 1)
                for index, values in enumerate(np.atleast_2d(data.values[0])):
                    part = result.data["volume"].values[index] if "volume" in data.dims else name
                    if len(lines["time"]) < _MOST_LINES:
                        lines["time"].append(time[::every])
                        lines["value"].append(values[::every])
                        lines["label"].append(f"{result.group} {key[:8]} {part}")
                        lines["colour"].append(_COLOURS[int(key[:4], 16) % len(_COLOURS)])
        return panels


def _no_lines() -> dict[str, Any]:
    return {"time": [], "value": [], "label": [], "colour": []}


def _figure(title: str, x: str, y: str, **options: Any) -> Any:
    from bokeh.plotting import figure

    plot = figure(title=title, height=340, sizing_mode="stretch_width", tools="", **options)
    plot.update(toolbar_location=None)
    plot.xaxis.axis_label, plot.yaxis.axis_label = x, y
    return plot
