"""FDS's settings, and one run from its deck to its outputs."""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from storage.runs import RESERVED
from workers.fire import tenability
from workers.fire.solver import ROOM_OUTPUTS, FireSolver
from workers.inputs.errors import InputError, SolverError, at
from workers.inputs.settings import Array, File, Name, Program
from workers.solver import External, Output, Run
from workers.solvers.fds import checks, early, restart, volumes
from workers.solvers.fds.deck import Deck, deck_in
from workers.solvers.fds.meshes import as_box, meshes_of
from workers.solvers.fds.outcome import processes_in
from workers.solvers.fds.reader import ENOUGH, Reader
from workers.solvers.fds.room import ACTIVATIONS, COLUMNS, Plan
from workers.solvers.fds.slices import Slice, spacing


class Fds(FireSolver, External):
    """The Fire Dynamics Simulator, on the engineer's own deck or on a described room."""

    incidental = External.incidental | {"end_early"}
    checkpoints = True
    proves_completion = True

    executable: Program = "fds"
    """The program. With `threads`, the default is `fds_openmp` if there is one."""
    keep: Literal["failed", "all"] = "all"
    """Whose folders stay on disk once the result is stored."""
    files: list[File] = Field(default=[])
    """What the deck reads, through &CATF or as geometry. They keep their place beside it."""
    slices: dict[Name, Slice] = Field(default={})
    """Horizontal slices, for a field analysis."""
    activations: dict[Name, str] = Field(default={})
    """The ID of a detector or a control, whose first activation is wanted as a time in s."""
    end_early: bool = False
    """End a run once every threshold that the study asks about is well passed."""
    cell_size: float = Field(0.25, gt=0)
    """The edge of a described room's cells, in m."""
    meshes: int = Field(1, ge=1)
    """Into how many meshes a described room is cut, so that `ranks` can share them."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.template and (
            key := min(self.model_fields_set & {"cell_size", "meshes"}, default="")
        ):
            raise InputError(f"{key} cannot go with template, which is a whole deck")
        taken = {
            *RESERVED,
            *tenability.UNITS,
            *self.volumes,
            *self.series,
            *self.inputs(),
            "x",
            "y",
        }
        taken |= set(ROOM_OUTPUTS if self.room else ())
        for key, names in (("slices", set(self.slices)), ("activations", set(self.activations))):
            if name := min(taken & names, default=""):
                raise InputError(f'{key}.{name}: the name "{name}" is taken. Choose another')
            taken |= names
        if self.slices and (name := min({"x", "y"} & {*self.series, *self.inputs()}, default="")):
            raise InputError(f'slices need the name "{name}" for a coordinate. Rename the other')
        if name := next((name for name in self.volumes if len(name.encode()) > 40), ""):
            raise InputError(f"volumes.{name}: FDS's device IDs leave room for 40 letters")
        if len({self._name, *self._files()}) <= len(self.files):
            raise InputError("files: two of them, or one and the template, have the same name")
        return self

    def outputs(self) -> dict[str, Output]:
        times = dict.fromkeys(self.activations, Output("number", "s"))
        return super().outputs() | times | dict.fromkeys(self.slices, Output("slice"))

    def interval(self, x: dict[str, float]) -> float:
        return float(f"{self._deck(x).interval('DT_DEVC'):.9g}")

    def check(self, x: dict[str, float]) -> list[str]:
        found = super().check(x)
        deck = self._complete(x)
        found += self._doubts(x, self._deck(x))
        if program := self._program():
            found += checks.setup(program, deck, self._files(), self._encoding)
        return list(dict.fromkeys(found))

    def _doubts(self, x: dict[str, float], deck: Deck) -> Iterator[str]:
        meshes = meshes_of(deck)
        if self.ranks > len(meshes):
            raise InputError(f"ranks: {self.ranks} is more than the {len(meshes)} of the meshes")
        yield from checks.ignored(deck) if self.template else self._plan(x).warnings()
        for name, column in self.series.items():
            with at(f"series.{name}"):
                yield from (f"series.{name}: {w}" for w in checks.of_series(deck, meshes, column))
        for name, device in self.activations.items():
            with at(f"activations.{name}"):
                record = checks.named(deck, device, "DEVC", "CTRL")
                if record.group == "DEVC" and not {"SETPOINT", "PROP_ID"} & set(record.values):
                    raise InputError(f"{record} has no SETPOINT or PROP_ID, so it never trips")
        for name, box in self._boxes(x, deck).items():
            yield from (f"volumes.{name}: {warning}" for warning in checks.of_box(meshes, box))
            if self.template and self.volumes[name].z:
                yield f"volumes.{name}: z spans all the meshes, outdoors too. A box is safer"
        for name, wanted in self.slices.items():
            if not any(mesh.box[2, 0] <= wanted.z <= mesh.box[2, 1] for mesh in meshes):
                raise InputError(f"slices.{name}: z = {wanted.z:g} m is outside the meshes")
        if self.volumes and checks.smokeless(deck):
            yield "volumes: the deck makes no soot, so the air stays clear. Give a SOOT_YIELD"
        if (step := deck.interval("DT_DEVC")) > max(np.ptp(deck.span) / 50, 2):
            yield f"{deck.name}: rows {step:g} s apart make times coarse. Give a smaller DT_DEVC"
        if self.end_early and self.slices:
            yield "end_early: no run is ended early, since slices are wanted to the end"

    def write(self, run: Run) -> None:
        deck = self._complete(run.x)
        (run.folder / ENOUGH).unlink(missing_ok=True)
        files = self._files()
        if restart.can_continue(run.folder, deck):
            files[deck.name] = restart.continuing(run.folder, deck).encode(
                self._encoding, "replace"
            )
            for name in (deck.name, *(str(PurePosixPath(path)) for path in deck.included)):
                files[name] = restart.overwriting(files[name])
        else:
            restart.clear(run.folder, deck.chid)
            files[deck.name] = deck.text.encode(self._encoding, "replace")
        checks.put(run.folder, files)

    def command(self, run: Run) -> list[str]:
        if not (program := self._program()):
            raise InputError(
                f'executable: there is no program "{self.executable}". Put FDS on PATH, '
                "load its module in the profile, or give its path"
            )
        return [program, self._name]

    def checkpoint(self, run: Run) -> None:
        """The file names a time step, since FDS fails if it finds an empty one as it starts."""
        (run.folder / f"{self._deck(run.x).chid}.stop").write_text("1\n")

    def supervise(self, run: Run) -> None:
        """With one rank the `executable` may be a script that starts MPI itself."""
        if self.ranks > 1 and (found := processes_in(run.folder)) not in (None, self.ranks):
            raise InputError(
                f"launcher: FDS counts {found} MPI process{'es' * (found != 1)}, but ranks is "
                f"{self.ranks}. Separate copies of FDS would write over each other's files. "
                "In the profile, give the launcher of the MPI that FDS was built with"
            )

    def salvage(self, run: Run) -> xr.Dataset | None:
        try:
            found = self._reader(run).salvaged()
        except SolverError:
            return None
        return self._doubted(found, run) if found.sizes["time"] else None

    def peek(self, run: Run) -> xr.Dataset | None:
        """The series so far. This is also where a run that has given enough is ended."""
        try:
            reader = self._reader(run)
            found = reader.measured(reader.time)
        except SolverError:
            return None
        step = max(self.time_step or 0, reader.deck.interval("DT_DEVC"))
        unread = set(found.data_vars) - run.outputs if run.outputs is not None else set()
        awaited = found.drop_vars(name for name in unread if not found[name].dims)
        if self.end_early and not self.slices and early.has_enough(awaited, run.thresholds, step):
            (run.folder / ENOUGH).write_text("Every threshold was well passed.\n")
            self.checkpoint(run)
        return found

    def read(self, run: Run) -> xr.Dataset:
        step = spacing(self._deck(run.x)) if self.slices else 0.0
        return self._doubted(self._reader(run).finished(self.slices, step), run)

    def _doubted(self, found: xr.Dataset, run: Run) -> xr.Dataset:
        if self.room:  # The flames flicker about the rate that was asked for.
            steady = found["hrr"].rolling(time=9, min_periods=1).mean()
            found.attrs["warnings"] += self.warnings(run.x, float(steady.max()))
        return found

    def _reader(self, run: Run) -> Reader:
        """For the deck that was run, which may have another name in a run made elsewhere."""
        try:
            path = deck_in(run.folder, self._name)
            deck = Deck.read(path) if path else self._deck(run.x)
            boxes = self._boxes(run.x, deck)
        except InputError as error:
            raise SolverError(str(error)) from None
        series = {name: [id_] for name, id_ in self.series.items()}
        trips = dict(self.activations)
        if self.room:
            series |= {"hrr": ["HRR"], **COLUMNS}
            trips |= {name: id_ for name, id_ in ACTIVATIONS.items() if name in self.outputs()}
        return Reader(run.folder, deck, boxes, series, trips)

    @property
    def _name(self) -> str:
        return self.template.name if self.template else "room.fds"

    @property
    def _encoding(self) -> str:
        return self.template.encoding if self.template else "utf-8"

    def _program(self) -> str | None:
        threaded = self.threads > 1 and self.executable == "fds" and shutil.which("fds_openmp")
        found = threaded or shutil.which(self.executable)
        return found and str(Path(found).absolute())

    def _files(self) -> dict[str, bytes]:
        """By their place under the template's folder. One from elsewhere keeps only its name."""
        home, found = PurePosixPath(self.template.path if self.template else "").parent, {}
        for file in self.files:
            path = PurePosixPath(file.path)
            place = path.relative_to(home) if path.is_relative_to(home) else path
            found[file.name if place.is_absolute() or ".." in place.parts else str(place)] = (
                file.data
            )
        return found

    def _include(self, path: str) -> bytes:
        if (data := self._files().get(str(PurePosixPath(path)))) is None:
            raise InputError(f'"{path}" will not be in the run\'s folder. Add it to files')
        if re.search(rb"\{\{.*\}\}", data):
            raise InputError(f'"{path}" has variables, but only the template is filled in')
        return data

    def _plan(self, x: dict[str, float]) -> Plan:
        assert self.room and self.fire
        return Plan(self.room, self.fire, x, self.cell_size)

    def _deck(self, x: dict[str, float]) -> Deck:
        """As the engineer wrote or described it."""
        if not self.template:
            return Deck(self._plan(x).deck(self.duration, self.meshes), self._name)
        text = self.template.render(x)
        with at(self._name):
            return Deck(text, self._name, self._include)

    def _complete(self, x: dict[str, float]) -> Deck:
        """With the records that the study needs."""
        deck = self._deck(x)
        with at(deck.name):
            if not (meshes := meshes_of(deck)):
                raise InputError("\n  ".join(["FDS would find no &MESH", *checks.ignored(deck)]))
            checks.refuse_impossible(deck)
        added = restart.periodic(deck)
        for name, box in self._boxes(x, deck).items():
            if taken := [r for r in deck.all("DEVC") if r.text("ID").startswith(f"{name}.")]:
                raise InputError(f"volumes.{name}: the deck has {taken[0]}. Choose another name")
            added += volumes.devices(name, box, deck, meshes)
        added += [wanted.record(deck) for wanted in self.slices.values()]
        return Deck(deck.adding(added), deck.name, self._include)

    def _boxes(self, x: dict[str, float], deck: Deck) -> dict[str, Array]:
        if not self.volumes:
            return {}
        boxes = np.array([mesh.box for mesh in meshes_of(deck)] or [np.zeros((3, 2))])
        (west, south, _), (east, north, _) = boxes.min(axis=(0, 2)), boxes.max(axis=(0, 2))
        return {n: as_box(v.bounds(x, (west, east, south, north))) for n, v in self.volumes.items()}
