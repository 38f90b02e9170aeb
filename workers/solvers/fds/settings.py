"""What a study says of an FDS model."""

from pathlib import PurePosixPath
from typing import Literal, Self

from pydantic import Field, model_validator

from storage.runs import RESERVED
from workers.fire import tenability
from workers.fire.solver import ROOM_OUTPUTS, FireSolver
from workers.inputs.errors import InputError, unknown
from workers.inputs.settings import File, Name, Program
from workers.solver import External, Output
from workers.solvers.fds.files import Files
from workers.solvers.fds.slices import Slice
from workers.solvers.fds.volumes import Share


class FdsSettings(FireSolver, External):
    """The keys of its table, and the outputs that they ask for."""

    incidental = External.incidental | {"end_early"}
    readings = FireSolver.readings | {"slices", "shares"}
    checkpoints = True
    proves_completion = True
    has_cells = True

    executable: Program = "fds"
    """The program. With `threads`, the default is `fds_openmp` if there is one."""
    keep: Literal["failed", "all"] = "all"
    """Whose folders stay on disk once the result is stored."""
    files: list[File] = Field(default=[])
    """What the deck reads, through &CATF or as geometry. They keep their place beside it."""
    slices: dict[Name, Slice] = Field(default={})
    """Horizontal slices, for a field analysis."""
    shares: dict[Name, Share] = Field(default={})
    """The part of a volume in which a level is reached, as a series from 0 to 1."""
    end_early: bool = False
    """End a run once every threshold that the study asks about is well passed."""
    cell_size: float = Field(0.25, gt=0)
    """The edge of the cells of a described room or building, in m."""
    meshes: int = Field(1, ge=1)
    """Into how many meshes a described room is cut, so that `ranks` can share them."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.template and (
            key := min(self.model_fields_set & {"cell_size", "meshes"}, default="")
        ):
            raise InputError(f"{key} cannot go with template, which is a whole deck")
        if self.building and "meshes" in self.model_fields_set:
            raise InputError("meshes cannot go with building, in which each room is one mesh")
        if self.layer_heights and not self.building:
            remedy = (
                "Read a LAYER HEIGHT device with series" if self.template else "Read layer_height"
            )
            raise InputError(f"layer_heights: with FDS, only a building has rooms. {remedy}")
        taken = {
            *RESERVED,
            *tenability.UNITS,
            *self.volumes,
            *self.series,
            *self.inputs(),
            "x",
            "y",
        }
        taken |= set(ROOM_OUTPUTS if self.fire else ())
        for key in ("slices", "activations", "layer_heights", "shares"):
            names = set(getattr(self, key))
            if name := min(taken & names, default=""):
                raise InputError(f'{key}.{name}: the name "{name}" is taken. Choose another')
            taken |= names
        if self.slices and (name := min({"x", "y"} & {*self.series, *self.inputs()}, default="")):
            raise InputError(f'slices need the name "{name}" for a coordinate. Rename the other')
        for key, boxes in (("volumes", self.volumes), ("shares", self.shares)):
            if name := next((name for name in boxes if len(name.encode()) > 40), ""):
                raise InputError(f"{key}.{name}: FDS's device IDs leave room for 40 letters")
        for name, share in self.shares.items():
            if share.volume not in self.volumes:
                raise InputError(f"shares.{name}: {unknown('volume', share.volume, self.volumes)}")
        if len({self._name, *self._files.contents}) <= len(self.files):
            raise InputError("files: two of them, or one and the template, have the same name")
        return self

    def outputs(self) -> dict[str, Output]:
        shares = dict.fromkeys(self.shares, Output("series"))
        return super().outputs() | shares | dict.fromkeys(self.slices, Output("slice"))

    @property
    def _name(self) -> str:
        return self.template.name if self.template else "room.fds"

    @property
    def _encoding(self) -> str:
        return self.template.encoding if self.template else "utf-8"

    @property
    def _files(self) -> Files:
        return Files(self.files, PurePosixPath(self.template.path if self.template else "").parent)
