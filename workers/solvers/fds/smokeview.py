"""The Smokeview file, in which FDS lists its grid, its obstructions and its slice files."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from workers.inputs.errors import SolverError
from workers.inputs.settings import Array


@dataclass(frozen=True)
class ListedMesh:
    nodes: list[Array] = field(default_factory=list)
    """Along x, y and z."""
    blocks: list[list[int]] = field(default_factory=list)
    """The first and last nodes of each obstruction along x, y and z."""
    hidden: set[int] = field(default_factory=set)
    """The obstructions, counted from 1, that are away for some of the time."""


@dataclass(frozen=True)
class ListedSlice:
    """One slice file: the part of a slice that lies in one mesh."""

    path: Path
    label: str
    unit: str
    centred: bool
    mesh: ListedMesh


def listed(folder: Path, chid: str) -> tuple[list[ListedMesh], list[ListedSlice]]:
    path = folder / f"{chid}.smv"
    lines = path.read_text(errors="replace").splitlines() if path.is_file() else []
    meshes: list[ListedMesh] = []
    slices = {}
    try:
        for n, line in enumerate(lines[:-1]):
            if re.match(r"GRID\b", line):
                counts = [int(count) for count in lines[n + 1].split()[:3]]
                meshes.append(ListedMesh())
            elif re.match(r"TRN[XYZ]\b", line) and meshes:
                start = n + 2 + int(lines[n + 1])
                rows = lines[start : start + counts[len(meshes[-1].nodes)] + 1]
                meshes[-1].nodes.append(np.array([float(row.split()[1]) for row in rows]))
            elif line.strip() == "OBST" and meshes:
                count = int(lines[n + 1])
                rows = lines[n + 2 + count : n + 2 + 2 * count]
                meshes[-1].blocks.extend([int(row.split()[i]) for i in range(6)] for row in rows)
            elif match := re.match(r"HIDE_OBST *(\d+)", line):
                meshes[int(match[1]) - 1].hidden.add(int(lines[n + 1].split()[0]))
            elif match := re.match(r"SLC([FC]) +(\d+)", line):
                name, label, _, unit = (entry.strip() for entry in lines[n + 1 : n + 5])
                file, mesh = folder / name.replace("\\", "/"), meshes[int(match[2]) - 1]
                if file.resolve().is_relative_to(folder.resolve()) or file.is_symlink():
                    slices[name] = ListedSlice(file, label, unit, match[1] == "C", mesh)
    except (ValueError, IndexError):
        raise SolverError(f"{path.name} is damaged") from None
    return meshes, list(slices.values())
