"""From the files in a run's folder to its outputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from workers.inputs.errors import Interrupted, SolverError, WillRepeat, unknown
from workers.inputs.settings import Array
from workers.solvers.fds import devices, volumes
from workers.solvers.fds.columns import Column, Columns, activation_times, read_columns
from workers.solvers.fds.deck import Deck
from workers.solvers.fds.gauges import Region
from workers.solvers.fds.outcome import Ending, Outcome, outcome_of
from workers.solvers.fds.slices import Slice, read_slices

ENOUGH = "ended-early.txt"
"""The file that tells a stop that ends a run from one at a checkpoint."""


@dataclass(frozen=True)
class Reader:
    folder: Path
    deck: Deck
    regions: Mapping[str, Region]
    shares: Mapping[str, volumes.Share]
    series: Mapping[str, list[str]]
    """For each output, the columns of which it is the median."""
    trips: Mapping[str, list[str]]
    """For each output, the devices or controls of which it is the first activation time."""

    def finished(self, slices: Mapping[str, Slice], step: float) -> xr.Dataset:
        """All of the outputs, with a frame of each slice every `step` seconds."""
        warnings = self._require_an_end()
        time = self.time
        if slices:
            frames = read_slices(self.folder, self.deck, slices, step, time[-1])
            time = np.union1d(time, frames["time"].values)
        found = self.measured(time)
        if slices:
            found = found.assign(frames.reindex(time=time).data_vars)
        found["ended_early"] = float(not self._is_whole)
        warnings += [*found.attrs["warnings"], *self._outcome.warnings]
        return found.assign_attrs(solver_version=self._outcome.version, warnings=warnings)

    def salvaged(self) -> xr.Dataset:
        """All but the slices, without the row of the step at which FDS became unstable."""
        found = self.measured(self.time[: -1 if self._outcome.is_unstable else None])
        warnings = [*found.attrs["warnings"], *self._outcome.warnings]
        return found.assign_attrs(solver_version=self._outcome.version, warnings=warnings)

    def measured(self, time: Array) -> xr.Dataset:
        """All but the slices, whether or not the run has ended."""
        found, warnings = self._activations(), list[str]()
        for name, ids in self.series.items():
            lags = devices.lags(self.deck, devices.writing(self.deck, ids[0]))
            values = np.median([self._column(id_).at(time, lags) for id_ in ids], axis=0)
            found[name] = xr.Variable("time", values, {"units": self._column(ids[0]).unit})
        if self.regions:
            readings = volumes.Readings(self._files[0], time)
            outputs, warnings = readings.volumes(self.regions)
            found |= outputs
            for name, share in self.shares.items():
                found[name] = readings.share(name, self.regions[share.volume], share)
        return xr.Dataset(found, {"time": time}, {"warnings": warnings})

    @cached_property
    def time(self) -> Array:
        """Of the rows of devices, or of heat release in a run that has no devices."""
        for file in self._files:
            if file.time.size:
                return file.time
        raise SolverError(f"FDS has written no rows in {self.deck.chid}_devc.csv")

    def _require_an_end(self) -> list[str]:
        ending, message = self._outcome.ending, self._outcome.message
        if ending in (Ending.FAILED, Ending.SETUP_ONLY):
            raise (WillRepeat if self._outcome.will_repeat else SolverError)(message)
        if self._is_whole:
            return []
        reached = f"{self.time[-1]:.4g} s of {self.deck.span[1]:g}"
        if ending == Ending.UNKNOWN:
            raise SolverError(f"FDS has not finished: its rows end at {reached}")
        if ending == Ending.STOPPED and not (self.folder / ENOUGH).exists():
            raise Interrupted(f"{message}, at {reached}")
        return [f"FDS completed, but its rows end at {reached}"] * (ending == Ending.COMPLETED)

    @property
    def _is_whole(self) -> bool:
        end = self.deck.span[1]
        return self.time[-1] > end or math.isclose(self.time[-1], end, rel_tol=1e-5)

    @cached_property
    def _outcome(self) -> Outcome:
        return outcome_of(self.folder, self.deck.chid)

    @cached_property
    def _files(self) -> list[Columns]:
        wanted = {device.text("ID") for device in volumes.sources(self.regions, self.shares)}
        wanted = wanted.union(*self.series.values())
        return [read_columns(self.folder, self.deck.chid, kind, wanted) for kind in ("devc", "hrr")]

    def _column(self, name: str) -> Column:
        for file in self._files:
            if (count := file.names.count(name)) > 1:
                raise SolverError(f'{count} devices are named "{name}"')
            if count and file.time.size:
                return file.wanted[name]
        problem = (
            f"{self.deck.chid}_devc.csv has an {unknown('device', name, self._files[0].names)}"
        )
        raise SolverError("\n".join([problem, *self._outcome.warnings]))

    def _activations(self) -> dict[str, xr.Variable]:
        if not self.trips:
            return {}
        known = {r.text("ID") for r in (*self.deck.all("DEVC"), *self.deck.all("CTRL"))}
        if missing := set[str]().union(*self.trips.values()) - known:
            raise SolverError(f"{self.deck.name} has an {unknown('device', min(missing), known)}")
        if (times := activation_times(self.folder, self.deck.chid)) is None:
            raise SolverError(f"there is no {self.deck.chid}_devc_ctrl_log.csv of activation times")
        return {
            name: xr.Variable((), min(times.get(i, math.inf) for i in ids), {"units": "s"})
            for name, ids in self.trips.items()
        }
