"""The built-in two-zone model of one room, for many samples at once."""

from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from workers.fire import tenability
from workers.fire.design_fire import MOLAR_MASS
from workers.fire.solver import ROOM_OUTPUTS, FireSolver
from workers.inputs.errors import InputError, unknown
from workers.inputs.settings import Array, Duration, Formula, Values
from workers.solver import ClosedForm
from workers.solvers.zone.case import AIR, Case
from workers.solvers.zone.simulation import History, simulate

VERSION = "zone 1"
"""Raise it with any change to the physics, so that campaigns report the change."""
_HOTTEST = 1500 + tenability.KELVIN
"""Hotter than any room. Between adiabatic walls, the equations can run away beyond it."""
_COLUMNS = {
    "HGT_1": ("m", lambda history: history.layer_height),
    "ULT_1": ("C", lambda history: history.temperature[0] - tenability.KELVIN),
    "LLT_1": ("C", lambda history: history.temperature[1] - tenability.KELVIN),
    "HRR_1": ("W", lambda history: history.hrr),
}


class Zone(FireSolver, ClosedForm):
    """It needs no program, and takes a described room only."""

    incidental = ClosedForm.incidental | {"timeout"}
    bundle: ClassVar[int] = 250
    """That many runs take about twice as long as one."""

    timeout: Duration | None = None
    """Taken, as by the other fire solvers, but not needed: every run ends."""

    @model_validator(mode="before")
    @classmethod
    def _has_one_room(cls, table: Any) -> Any:
        for key in ("building", "activations", "layer_heights"):
            if isinstance(table, dict) and table.get(key):
                raise InputError(
                    f'{key}: zone models one room only. Describe a room, or set solver = "cfast"'
                )
        return table

    @model_validator(mode="after")
    def _needs_no_files(self) -> Self:
        if self.template:
            raise InputError("template: zone reads no deck. Describe the room and the fire instead")
        for name, column in self.series.items():
            if column not in _COLUMNS:
                raise InputError(f"series.{name}: {unknown('column', column, _COLUMNS)}")
        return self

    def interval(self, x: dict[str, float]) -> float:
        return self.duration / np.ceil(self.duration)

    def evaluate(self, x: Values, count: int) -> xr.Dataset:
        assert self.room and self.fire
        with np.errstate(all="ignore"):
            case = Case.of(self.room, self.fire, x, count)
            history = simulate(case, self.duration)
            found = self._room(history) | self._volumes(case, history, x)
            failed = np.broadcast_to(self._impossible(x), count)
            doubts = self.doubts(x, np.fmax.reduce(history.hrr) / 1000)
        ended = np.logical_or.accumulate(~(history.temperature[0] < _HOTTEST)).T
        end = history.time[np.maximum((~ended).sum(axis=1) - 1, 0)]
        for name in found.keys() - {"volume"}:
            values = found[name].values
            if "time" in found[name].dims:
                np.copyto(values, np.nan, where=ended if values.ndim == 2 else ended[:, None])
            else:
                values[values > end] = np.inf
            values[failed] = np.nan
        found["end_time"] = xr.Variable("run", end, {"units": "s"})
        found["ended_early"] = xr.Variable("run", ended[:, -1].astype(float), {"units": ""})
        doubts.append((ended[:, -1], "the run ends where the upper layer passes 1,500 C"))
        warnings = np.full(count, "", dtype=object)
        for applies, sentence in doubts:
            warnings[np.broadcast_to(applies, count)] += f"{sentence}\n"
        found["warnings"] = xr.Variable("run", warnings)
        return xr.Dataset(found, {"time": history.time}, {"solver_version": VERSION})

    def _impossible(self, x: Values) -> Any:
        wrong = [np.isnan(part(x)) for _, part in self.parts() if isinstance(part, Formula)]
        return np.any(np.broadcast_arrays(*wrong, *(where for where, _ in self.faults(x))), axis=0)

    def _room(self, history: History) -> dict[str, xr.Variable]:
        values = {
            "hrr": history.hrr / 1000,
            "layer_height": history.layer_height,
            "upper_temperature": history.temperature[0] - tenability.KELVIN,
            "detector_time": history.detector_time,
            "sprinkler_time": history.sprinkler_time,
        }
        found = {n: (o.unit, values[n]) for n, o in self.outputs().items() if n in ROOM_OUTPUTS}
        for name, column in self.series.items():
            found[name] = _COLUMNS[column][0], _COLUMNS[column][1](history)
        return {
            name: xr.Variable(("run", "time")[: value.ndim], value.T.copy(), {"units": unit})
            for name, (unit, value) in found.items()
        }

    def _volumes(self, case: Case, history: History, x: Values) -> dict[str, xr.Variable]:
        if not self.volumes:
            return {}
        heights = [volume.heights(x) for volume in self.volumes.values()]
        share = np.array([tenability.upper_share(history.layer_height, *pair) for pair in heights])

        def mean(layers: Array) -> Array:
            return layers[1] + share * (layers[0] - layers[1])

        def by_run(values: Array) -> Array:
            return np.ascontiguousarray(np.moveaxis(values, -1, 0))

        burnt = mean(history.burnt)
        masses = {gas: case.yields[gas] * burnt for gas in ("co", "co2", "hcn")}
        masses["o2"] = np.maximum(case.oxygen(burnt), 0)
        per_mole = {"co": 1e6, "hcn": 1e6, "co2": 100, "o2": 100}
        return tenability.volume_outputs(
            history.time,
            list(self.volumes),
            optical_density=by_run(mean(case.optical_density(history.burnt, history.temperature))),
            temperature=by_run(mean(history.temperature) - tenability.KELVIN),
            heat_flux=tenability.layer_flux(by_run(history.temperature[:1] - tenability.KELVIN)),
            **{gas: by_run(per_mole[gas] * AIR / MOLAR_MASS[gas] * y) for gas, y in masses.items()},
        )
