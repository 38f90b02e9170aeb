"""One group of the Zarr store, as its one writer sees it: a row for each run that was asked for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import zarr

from storage import timegrid
from storage.results import Outcome, Result
from storage.runs import COUNTS, DROPPED, HOST, LEGEND, READING, TEXTS, TIMES, Status

_FLAGS = {
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}


class Group:
    """The attribute `shapes` is the commit record: what differs from it was cut short."""

    def __init__(self, group: zarr.Group, publish: Callable[[], None]) -> None:
        self._group, self._publish = group, publish
        attributes: Any = group.attrs.asdict()
        self._shapes: dict[str, list[int]] = attributes.get("shapes", {})
        self.step: float | None = attributes.get("time_step")
        self._step_chosen: bool = attributes.get("time_step_chosen", False)
        self.reading: int = attributes.get("reading", 0)
        """The edition of the readers that its runs have been brought up to."""
        self._arrays: dict[str, zarr.Array] = {}
        for name, shape in self._shapes.items():
            self._arrays[name] = array = zarr.open_array(group.store_path / name, mode="r+")
            if list(array.shape) != shape:
                array.resize(shape)
        self._columns: dict[str, np.ndarray] = {}
        keys = self.column("key").tolist() if self._shapes else []
        self.rows: dict[str, int] = {key: row for row, key in enumerate(keys)}

    def define(self, inputs: Mapping[str, str], step: float | None) -> None:
        """Give a new group its columns."""
        self.step, self._step_chosen = step, step is not None
        self.mark_read()
        # As coordinates, the texts stay out of xarray's arithmetic and of `where`.
        texts = TEXTS if HOST in inputs else (*TEXTS, HOST)
        self._group.update_attributes(
            {"coordinates": " ".join(texts), "time_step_chosen": self._step_chosen}
        )
        for name in texts:
            self._create(name, ("run",), (0,), str)
        for name in COUNTS:
            self._create(name, ("run",), (0,), "int32", **(_FLAGS if name == "status" else {}))
        for name, unit in (dict.fromkeys(TIMES, "s") | dict(inputs)).items():
            self._create(name, ("run",), (0,), "float64", units=unit)
        self._commit()

    def name_codes(self, name: str, texts: Mapping[str, str]) -> None:
        """Keep the texts that a column's numbers stand for, as long as its runs."""
        known: Any = self._arrays[name].attrs.get(LEGEND, {})
        if not texts.keys() <= known.keys():
            self._arrays[name].update_attributes({LEGEND: {**known, **texts}})
            self._publish()

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def column(self, name: str) -> np.ndarray:
        if name not in self._columns:
            self._columns[name] = np.asarray(self._arrays[name][:])
        return self._columns[name]

    def inputs(self, row: int, names: Iterable[str]) -> dict[str, float]:
        return {name: float(self.column(name)[row]) for name in names}

    def outcome(self, row: int) -> Outcome:
        names = ("key", "status", "message", "attempts", "cpu_time", "wall_time", "solver_version")
        return Outcome(*(self.column(name).item(row) for name in names))

    def add(self, keys: Sequence[str], x: Mapping[str, np.ndarray], round_: int) -> list[int]:
        """The rows of these runs. New ones are appended, as waiting."""
        new = {key: index for index, key in enumerate(keys) if key not in self.rows}
        if new:
            start, picks = len(self.rows), list(new.values())
            self._resize("run", start + len(new))
            columns = {name: values[picks] for name, values in x.items()}
            for name, values in (columns | {"key": list(new), "round": round_}).items():
                self._arrays[name][start:] = np.asarray(values, dtype=self._arrays[name].dtype)
            self._commit()
            self._columns.clear()
            self.rows |= {key: start + index for index, key in enumerate(new)}
        return [self.rows[key] for key in keys]

    def requeue(self, rows: Sequence[int]) -> None:
        for name, value in (("attempts", 0), ("wall_time", 0.0), ("status", Status.WAITING)):
            self._set(name, rows, value)

    def drop(self, rows: Sequence[int]) -> None:
        """A row cannot be taken out, so it becomes one that nobody has asked for."""
        self.requeue(rows)
        self._set("origin", rows, DROPPED)
        self._blank(
            rows,
            [
                name
                for name in self._arrays
                if self._dims(name)[0] == "run" and len(self._dims(name)) > 1
            ],
        )

    def annotate(self, row: int, warnings: Sequence[str]) -> None:
        lines = [*warnings, *self.column("message")[row].splitlines()]
        self._set("message", [row], "\n".join(dict.fromkeys(lines)))

    def overwrite(self, result: Result) -> str:
        """Give a finished run other outputs, or say why they do not fit."""
        if "time" in result.data:
            result = timegrid.judged(result, self.step or 1, True)
        if problem := self._prepare(result):
            return problem
        self._commit()
        [outcome] = result.outcomes
        row = self.rows[outcome.key]
        self._blank([row], [name for name, data in result.data.items() if len(data.dims) > 3])
        for name in result.data:
            self._write(name, [(result, {row: 0})])
        self._set("message", [row], outcome.message)
        return ""

    def mark_read(self) -> None:
        self.reading = READING
        self._group.update_attributes({"reading": READING})

    def ingest(self, results: Sequence[Result], origin: str = "run", last: bool = False) -> bool:
        """Store the results, with `status` last. Doing so twice is harmless.

        Returns False, and stores nothing, while the time grid cannot be chosen yet. With `last`,
        no earlier run is still to come.
        """
        if not self._choose_step(results, last):
            return False
        status, outcomes = self.column("status"), dict[int, Outcome]()
        accepted: list[tuple[Result, dict[int, int]]] = []
        for result in results:
            if "time" in result.data:
                result = timegrid.judged(result, self.step or 1, self._step_chosen)
            if result.data and (problem := self._prepare(result)):
                failed = (
                    replace(o, status=Status.FAILED, message=problem) for o in result.outcomes
                )
                result = Result(result.group, list(failed))
            done = {}
            for index, outcome in enumerate(result.outcomes):
                row = self.rows[outcome.key]
                if status[row] != Status.DONE and not _is_done(outcomes.get(row)):
                    outcomes[row] = outcome
                    if outcome.status == Status.DONE:
                        done[row] = index
            accepted.append((result, done))
        self._commit()
        for name in dict.fromkeys(name for result, _ in accepted for name in result.data):
            self._write(name, [(r, rows) for r, rows in accepted if rows and name in r.data])
        rows = list(outcomes)
        self._set("origin", rows, origin)
        if self._has_hosts():
            self._set(HOST, rows, [outcome.host for outcome in outcomes.values()])
        for name in ("message", "solver_version", "cpu_time", "wall_time", "attempts", "status"):
            self._set(name, rows, [getattr(outcome, name) for outcome in outcomes.values()])
        return True

    def _has_hosts(self) -> bool:
        return HOST in self and self._arrays[HOST].dtype.kind != "f"

    def _choose_step(self, results: Sequence[Result], last: bool) -> bool:
        """With no step declared, the first row to succeed gives it, whenever that one ends."""
        if self.step is not None or not any("time" in result.data for result in results):
            return True
        ended = {self.rows[o.key]: r for r in results for o in r.outcomes if o.status}
        first = min((row for row, result in ended.items() if "time" in result.data))
        waiting = np.flatnonzero(self.column("status")[:first] == Status.WAITING)
        same_round = waiting[self.column("round")[waiting] == self.column("round")[first]]
        if not (last or set(same_round.tolist()) <= set(ended)):
            return False
        self.step = timegrid.step_for(ended[first].data["time"].values)
        return True

    def _prepare(self, result: Result) -> str:
        """Make room for the result's outputs, or say why they do not fit the earlier runs'."""
        sizes = {"run": len(self.rows)}
        if HOST in result.data and self._has_hosts():
            del self._arrays[HOST]
            self._group.update_attributes({"coordinates": " ".join(TEXTS)})
            self._commit()
            del self._group[HOST]
        if "time" in result.data:
            assert self.step is not None
            needed = timegrid.length(result.data["time"].values, self.step)
            if needed > timegrid.MOST_STEPS:
                return f"its series need over {timegrid.MOST_STEPS:,} steps: set a longer time_step"
            sizes["time"] = max(needed, self._arrays["time"].size if "time" in self else 0)
        for name, data in result.data.items():
            if name in self and self._dims(name) != data.dims:
                return f"its output {name} is of another kind than in earlier runs"
            fixed = name in self and data.dims == (name,) and name != "time"
            if fixed and self.column(name).tolist() != data.values.tolist():
                return f"its {name} coordinates differ from those of earlier runs"
        for name, data in result.data.items():
            if name not in self:
                own = dict(zip(data.dims, data.values.shape, strict=True))
                shape = (0,) if name == "time" else tuple((own | sizes)[d] for d in data.dims)
                kind = str if data.values.dtype.kind == "U" else "float64"
                self._create(name, data.dims, shape, kind, units=data.unit)
                if data.dims == (name,) and name != "time":
                    self._arrays[name][:] = data.values
        if "time" in sizes and self._resize("time", sizes["time"]):
            self._arrays["time"][:] = timegrid.grid(sizes["time"], self.step or 1)
        return ""

    def _write(self, name: str, parts: Sequence[tuple[Result, dict[int, int]]]) -> None:
        if not parts or self._dims(name)[0] != "run":
            return
        array, step = self._arrays[name], self.step or 1
        if "y" in self._dims(name):
            for result, rows in parts:
                for row, index in rows.items():
                    values = result.data[name].values[index]
                    places = timegrid.frames(values, result.data["time"].values, step)
                    if places:
                        array.oindex[row, np.array(list(places))] = values[list(places.values())]
            return
        block = np.full((sum(len(rows) for _, rows in parts), *array.shape[1:]), np.nan)
        start = 0
        for result, rows in parts:
            data = result.data[name]
            data = data._replace(values=data.values[list(rows.values())])
            target, start = block[start : start + len(rows)], start + len(rows)
            if "time" in data.dims:
                values = timegrid.resample(data, result.data["time"].values, step)
                target[..., : values.shape[-1]] = values
            else:
                target[...] = data.values
        self._set(name, [row for _, rows in parts for row in rows], block)

    def _set(self, name: str, rows: Sequence[int], values: Any) -> None:
        if rows:
            array = self._arrays[name]
            values = np.broadcast_to(np.array(values, array.dtype), (len(rows), *array.shape[1:]))
            array.oindex[np.array(rows)] = values
            if name in self._columns:
                self._columns[name][rows] = values

    def _blank(self, rows: Sequence[int], names: Iterable[str]) -> None:
        for name in names:
            for row in rows:
                self._arrays[name][row] = np.nan

    def _dims(self, name: str) -> tuple[str, ...]:
        metadata: Any = self._arrays[name].metadata
        return tuple(metadata.dimension_names)

    def _create(
        self, name: str, dims: tuple[str, ...], shape: tuple[int, ...], kind: Any, **attributes: Any
    ) -> None:
        """Chunks span many runs, since clusters limit the number of files."""
        if "y" in dims and "run" in dims:
            kind, lengths = "float32", {"run": 1, "time": 32, "y": 128, "x": 128}
        else:
            lengths = {"run": 256, "time": 1024} if len(dims) > 1 else {"run": 4096, "time": 65536}
        self._arrays[name] = self._group.create_array(
            name,
            shape=shape,
            dtype=kind,
            chunks=tuple(
                lengths[dim]
                if dim in ("run", "time")
                else max(min(size, lengths.get(dim, size)), 1)
                for dim, size in zip(dims, shape, strict=True)
            ),
            fill_value=np.nan if str(kind).startswith("float") else None,
            dimension_names=dims,
            attributes=attributes,
        )

    def _resize(self, dim: str, size: int) -> bool:
        changed = False
        for name, array in self._arrays.items():
            sizes = zip(self._dims(name), array.shape, strict=True)
            shape = tuple(size if own == dim else old for own, old in sizes)
            if shape != array.shape:
                array.resize(shape)
                changed = True
        return changed

    def _commit(self) -> None:
        shapes = {name: list(array.shape) for name, array in self._arrays.items()}
        if shapes != self._shapes:
            self._group.update_attributes({"shapes": shapes, "time_step": self.step})
            self._shapes = shapes
            self._publish()


def _is_done(outcome: Outcome | None) -> bool:
    return outcome is not None and outcome.status == Status.DONE
