"""Read the runs that a table lists, and refuse those that would mislead."""

import filecmp
import tempfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from campaign.importing import deck_comparison
from campaign.study.model import Model
from workers.fire.solver import FireSolver
from workers.inputs import tables, text, units
from workers.inputs.errors import InputError, Interrupted, SolverError, at
from workers.inputs.settings import File, Template
from workers.solver import External, Run
from workers.solvers.fds.deck import Deck, deck_in

Usable = tuple[dict[str, float], xr.Dataset]
"""A run's inputs and its output."""


@dataclass(frozen=True)
class Unusable:
    line: int
    folder: str
    cause: str

    def __str__(self) -> str:
        place = f"line {self.line} ({self.folder})" if self.folder else f"line {self.line}"
        return f"{place}: {self.cause}".replace("\n", "\n    ")


def read_table(
    model: Model,
    table: Path,
    *,
    variables: Collection[str] = (),
    needed: Collection[str] = (),
    trust: bool = False,
) -> Iterator[Usable | Unusable]:
    """Each row in turn. A fault of the whole table is an InputError, raised at once.

    `variables` are the study's, and `needed` the outputs that its responses read. With `trust`, a
    deck that is not the study's own is a warning and no longer a reason to refuse a run.
    """
    return (row for _, row in read_rows(model, table, variables, needed, trust))


def read_rows(
    model: Model, table: Path, variables: Collection[str], needed: Collection[str], trust: bool
) -> Iterator[tuple[Path | None, Usable | Unusable]]:
    """As `read_table`, with the folder that each row names."""
    if not isinstance(model.solver, External):
        raise InputError(f"{model.name} is a {model.kind} model, which has no folders to import")
    data = text.read_bytes(table)
    with at(table):
        rows = tables.read_table(
            data, ["folder", *(n for n in model.columns if n not in model.constants)]
        )
        listed = {name: unit for name, unit in model.columns.items() if rows.has(name)}
        scales = {name: _scale(rows, name, unit) for name, unit in listed.items()}
        others = [name for name in variables if name not in listed and rows.has(name)]
        varied = [name for name in others if _varies(rows, name)]
    source = _Source(model, model.solver, table.parent, rows, scales, varied, needed, trust)
    return ((source.place(row), source.read(row)) for row in rows.rows)


def _scale(table: tables.Table, name: str, unit: str) -> tuple[float, float]:
    """The factor and the shift from a column's unit to its variable's."""
    given = table.unit(name)
    if not (given and unit):
        return (units.factor(given, "") or 1.0), 0.0
    with at(f'the column "{table.columns[table.index(name)]}"'):
        return units.conversion(given, unit)


def _varies(table: tables.Table, name: str) -> bool:
    index = table.index(name)
    return len({row.cells[index : index + 1] for row in table.rows} - {(), ("",)}) > 1


@dataclass
class _Source:
    model: Model
    solver: External
    home: Path
    table: tables.Table
    scales: dict[str, tuple[float, float]]
    varied: list[str]
    """The study's variables that differ from row to row, although the model does not take them."""
    needed: Collection[str]
    trust: bool
    taken: dict[Path | str, int] = field(default_factory=dict)
    """The line that gave each folder and each key so far."""

    def read(self, row: tables.Row) -> Usable | Unusable:
        name = ""
        try:
            name = self.table.text(row, "folder")
            x = self.model.constants | {n: self._value(row, n) for n in self.scales}
            (key,) = self.model.keys({n: np.array([value]) for n, value in x.items()})
            folder = self._folder(row)
            if folder in self.taken:
                raise InputError(f"line {self.taken[folder]} has the same folder")
            if key in self.taken:
                raise InputError(f"line {self.taken[key]} has the same inputs")
            output = self._output(Run(self.model.point(x), folder, key))
        except (InputError, SolverError, OSError) as error:
            return Unusable(row.line, name, str(error).removeprefix(f"line {row.line}: "))
        except Interrupted as error:
            return Unusable(row.line, name, f"the run has not finished: {error}")
        self.taken |= {folder: row.line, key: row.line}
        return x, output

    def _value(self, row: tables.Row, name: str) -> float:
        variable, (scale, shift) = self.model.reads.get(name), self.scales[name]
        if not (variable and variable.texts):
            return self.table.number(row, name) * scale + shift
        with at(name):
            return variable.held_at(self.table.text(row, name))

    def place(self, row: tables.Row) -> Path | None:
        try:
            name = self.table.text(row, "folder")
            return (self.home / name.replace("\\", "/")).resolve() if name else None
        except (ValueError, OSError):
            return None

    def _folder(self, row: tables.Row) -> Path:
        if not (folder := self.place(row)):
            raise InputError("folder is empty")
        if not folder.is_dir():
            raise InputError(f"there is no folder {folder}")
        return folder

    def _output(self, run: Run) -> xr.Dataset:
        self.solver.verify(run.x)
        output = self.solver.read(run)
        warnings = list(output.attrs.get("warnings", ()))
        for name in sorted(self.needed):
            if not _has(output, name):
                raise InputError(
                    "\n".join([f"it gives no {name}, which the study reads", *warnings])
                )
        compared, doubts = False, list[str]()
        for ours in self._decks(run.x):
            if not (path := deck_in(run.folder, ours.name)):
                warnings.append(f"its folder has no {ours.name}, so its inputs are not verified")
                continue
            theirs, compared = Deck.read(path), True
            doubts.append(deck_comparison.difference(ours, theirs))
            doubts.append(self._copied(path))
            if _is_edited_since(path):
                warnings.append(f"its {path.name} was changed after the run. Was it run again?")
            if deck_comparison.is_shorter(ours, theirs):  # So its peak is only a lower bound.
                output["ended_early"] = 1.0
        if mismatch := self.solver.mismatch(run):
            doubts.append(f"it holds the output of another deck: {mismatch}")
        if self.varied and not compared:
            doubts.append(f"{self.varied[0]} varies in the table, but is no input of the model")
        if (unlisted := sorted(self.model.constants.keys() - self.scales)) and not compared:
            doubts.append(f"neither the table nor a deck shows its {unlisted[0]}. Add that column")
        if (doubt := next(filter(None, doubts), "")) and not self.trust:
            raise InputError(doubt)
        if doubt:
            warnings.append(f"imported on trust, although {doubt}")
        return output.assign_attrs(warnings=warnings)

    def _copied(self, deck: Path) -> str:
        """Of two folders with the same output, the one whose deck came after it was never run."""
        written = [p for p in deck.parent.iterdir() if p != deck and p.is_file()]
        if not written or max(p.stat().st_mtime_ns for p in written) >= deck.stat().st_mtime_ns:
            return ""
        for row in self.table.rows:
            other = self.place(row)
            if (
                other
                and (twin := other / deck.name).is_file()
                and twin.stat().st_mtime_ns < deck.stat().st_mtime_ns
                and all(_is_in(other, path) for path in written)
                and not _is_in(other, deck)
            ):
                return (
                    f"its output is identical to that of line {row.line} ({other.name}) and"
                    f" older than {deck.name}, so this deck was never run. Run it"
                )
        return ""

    def _decks(self, x: dict[str, float]) -> list[Deck]:
        """What the study would run at these inputs."""
        files = {part.name: part for _, part in self.solver.parts() if isinstance(part, File)}

        def include(path: str) -> bytes:
            if Path(path).name not in files:
                raise InputError(f'"{path}" is not among the model\'s files')
            return files[Path(path).name].data

        if not (isinstance(self.solver, FireSolver) and self.solver.room):
            return [
                Deck(f.render(x), n, include) for n, f in files.items() if isinstance(f, Template)
            ]
        with tempfile.TemporaryDirectory() as name:
            try:
                self.solver.write(Run(x, Path(name)))
            except InputError:
                if self.trust:
                    return []
                raise
            return [Deck.read(p) for p in Path(name).iterdir() if p.suffix in (".fds", ".in")]


def _has(output: xr.Dataset, name: str) -> bool:
    volume, _, name = name.rpartition(".")
    if name not in output:
        return name in ("end_time", "ended_early")
    return bool((output[name].sel(volume=volume) if volume else output[name]).notnull().any())


def _is_edited_since(deck: Path) -> bool:
    """A copy of a folder may write the deck last, but not a second after all the rest."""
    others = [p.stat().st_mtime for p in deck.parent.iterdir() if p != deck and p.is_file()]
    return bool(others) and deck.stat().st_mtime > max(others) + 1


def _is_in(folder: Path, file: Path) -> bool:
    return (folder / file.name).is_file() and filecmp.cmp(file, folder / file.name, shallow=False)
