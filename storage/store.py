"""The Zarr store: its one writer, and readers that need no lock."""

import asyncio
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from storage import files
from storage.directory import FORMAT, Directory
from storage.group import Group

if TYPE_CHECKING:
    import xarray as xr


class _DurableStore(LocalStore):
    """Zarr does not sync what it writes, and a result file is deleted once it is stored."""

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self._write, self.root / key, value.to_bytes())

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not (self.root / key).exists():
            await self.set(key, value)

    def _write(self, path: Path, data: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        files.write(path, data, scratch=Directory(self.root.parent).driver)


class Writer:
    """Needs the campaign's lock. Opening it undoes any growth that was cut short.

    Readers take all shapes from the root's consolidated metadata. That is replaced in one step
    after each growth and before any run in it is marked done, so they never see half of one.
    """

    def __init__(self, directory: Directory) -> None:
        self._directory = directory
        for partial in directory.driver.glob(".*.partial"):
            partial.unlink(missing_ok=True)
        self._store = _DurableStore(directory.zarr)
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
        return Group(group, self._directory.zarr / name, self._publish)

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


def read(directory: Directory, group: str) -> "xr.Dataset":
    """The group's runs, read lazily."""
    import xarray as xr

    with warnings.catch_warnings(action="ignore"):
        return xr.open_zarr(
            LocalStore(directory.zarr, read_only=True),
            group=group,
            chunks=None,
            decode_times=False,
            decode_timedelta=False,
        )


def columns(directory: Directory, group: str, *names: str) -> list[np.ndarray]:
    """Whole columns, without the cost of importing xarray."""
    store = LocalStore(directory.zarr, read_only=True)
    count = files.read_json(directory.zarr / group / "zarr.json", {})["attributes"]["shapes"]["key"]
    arrays = (zarr.open_array(store, path=f"{group}/{name}", mode="r") for name in names)
    return [np.asarray(array[: count[0]]) for array in arrays]
