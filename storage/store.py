"""The Zarr store: its one writer, and readers that need no lock."""

import asyncio
import os
import re
import warnings
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.buffer import default_buffer_prototype
from zarr.storage import LocalStore

from storage import files
from storage.directory import FORMAT, Directory
from storage.group import Group
from storage.runs import LEGEND

if TYPE_CHECKING:
    import xarray as xr


class _Reading(LocalStore):
    """Outlasts a file server's passing trouble."""

    async def _open(self, **_: Any) -> None:
        if not self.read_only:
            files.patiently(self.root.mkdir, exist_ok=True)
        files.patiently(self.root.stat)
        self._is_open = True

    async def exists(self, key: str) -> bool:
        return files.patiently((self.root / key).is_file)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        if byte_range is not None:
            return await super().get(key, prototype, byte_range)
        try:
            data = files.read(self.root / key)
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None
        return (prototype or default_buffer_prototype()).buffer.from_bytes(data)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        with suppress(FileNotFoundError, NotADirectoryError):
            for name in files.patiently(os.listdir, self.root / prefix):
                yield name


class _Writing(_Reading):
    """Makes each change behind the driver's fence, and syncs it: a result file is deleted next."""

    def __init__(self, directory: Directory) -> None:
        super().__init__(directory.zarr)
        self._directory = directory

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self._directory.write, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not files.exists(self.root / key):
            await self.set(key, value)

    async def delete(self, key: str) -> None:
        self._directory.remove(self.root / key)

    async def delete_dir(self, prefix: str) -> None:
        await self.delete(prefix)


class Writer:
    """Needs the campaign's lock. Opening it undoes any growth that was cut short.

    Readers take all shapes from the root's consolidated metadata. That is replaced in one step
    after each growth and before any run in it is marked done, so they never see half of one.
    """

    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        self._store = _Writing(directory)
        self._root = zarr.open_group(self._store, mode="a", use_consolidated=False)
        self.definitions = definitions(directory)
        self.groups = {name: self._open(name) for name in self.definitions}
        self._publish()

    def group(
        self, definition: Mapping[str, Any], inputs: Mapping[str, str], step: float | None
    ) -> str:
        """The name of the group for a model's definition, which is made if it is new.

        `definition` has at least `model`, `scenario` and `digest`.
        """
        if name := find(self.definitions, definition["model"], definition["digest"]):
            return name
        stem = re.sub(
            r"[^\w+-]", "_", "-".join(filter(None, map(definition.get, ("model", "scenario"))))
        )
        taken = {name.lower() for name in self.definitions}
        name = f"{stem}-{definition['digest'][:8]}" if stem.lower() in taken else stem
        self._root.create_group(name, overwrite=True, attributes=dict(definition))
        self.groups[name] = self._open(name)
        self.groups[name].define(inputs, step)
        self.definitions[name] = {key: definition[key] for key in ("model", "scenario", "digest")}
        self._publish()
        return name

    def _open(self, name: str) -> Group:
        group = zarr.open_group(self._store, path=name, mode="r+", use_consolidated=False)
        committed: Any = group.attrs.get("shapes", {})
        for path in files.matching(self._directory.zarr / name, "*"):
            if path.name not in (*committed, "zarr.json"):
                self._directory.remove(path)
        return Group(group, self._publish)

    def _publish(self) -> None:
        attributes: Any = {"format": FORMAT, "groups": self.definitions}
        if self._root.attrs.asdict() != attributes:
            self._root.update_attributes(attributes | {"groups": dict(self.definitions)})
        with warnings.catch_warnings(action="ignore"):  # It is not in Zarr 3's specification yet.
            zarr.consolidate_metadata(self._store)


def definitions(directory: Directory) -> dict[str, dict[str, Any]]:
    """The model, scenario and digest of each group."""
    root = files.read_json(directory.zarr / "zarr.json", {})
    return root.get("attributes", {}).get("groups", {})


def find(groups: Mapping[str, Mapping[str, Any]], model: str, digest: str) -> str | None:
    matches = (n for n, d in groups.items() if (d["model"], d["digest"]) == (model, digest))
    return next(matches, None)


def reading(directory: Directory, group: str) -> int:
    """As `Group.reading`."""
    return files.read_json(directory.zarr / group / "zarr.json", {})["attributes"].get("reading", 0)


def read(directory: Directory, group: str) -> "xr.Dataset":
    """The group's runs, read lazily."""
    import xarray as xr

    with warnings.catch_warnings(action="ignore"):
        return xr.open_zarr(
            _Reading(directory.zarr, read_only=True),
            group=group,
            chunks=None,
            decode_times=False,
            decode_timedelta=False,
        )


def with_texts(runs: "xr.Dataset") -> "xr.Dataset":
    """With texts in place of the numbers that stand for them. As coordinates, they stay out of
    xarray's arithmetic."""
    texts = {}
    for name, column in runs.data_vars.items():
        if legend := column.attrs.get(LEGEND):
            numbers = [f"{number:.12g}" for number in column.values.tolist()]
            texts[name] = "run", np.array([legend.get(n, n) for n in numbers], dtype=str)
    return runs.drop_vars(texts).assign_coords(texts)


def columns(directory: Directory, group: str, *names: str) -> list[np.ndarray]:
    """Whole columns, without the cost of importing xarray."""
    store = _Reading(directory.zarr, read_only=True)
    count = files.read_json(directory.zarr / group / "zarr.json", {})["attributes"]["shapes"]["key"]
    arrays = (zarr.open_array(store, path=f"{group}/{name}", mode="r") for name in names)
    return [np.asarray(array[: count[0]]) for array in arrays]
