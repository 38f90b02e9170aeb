"""What a study reads from a deck, held against the deck's grid before any run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from workers.fire import tenability
from workers.inputs.errors import InputError, at, excusable
from workers.solvers.fds import devices, placement, species
from workers.solvers.fds.deck import Record
from workers.solvers.fds.gauges import Region
from workers.solvers.fds.grid import Grid
from workers.solvers.fds.slices import Slice


@dataclass(frozen=True)
class Instruments:
    grid: Grid
    regions: Mapping[str, Region]
    series: Mapping[str, str]
    activations: Mapping[str, str]
    slices: Mapping[str, Slice]

    def require_places(self) -> None:
        """Refuse each that could measure nothing."""
        for name, column in self.series.items():
            with at(f"series.{name}"), excusable():
                devices.require_column(self.grid, column)
        for name, id_ in self.activations.items():
            with at(f"activations.{name}"), excusable():
                if (record := self._trip(id_)).group == "DEVC":
                    devices.require_place(self.grid, record)
        for name, region in self.regions.items():
            with at(f"volumes.{name}"), excusable():
                placement.require_gas(self.grid, region.box)
        for name, wanted in self.slices.items():
            with at(f"slices.{name}"), excusable():
                self._require_gas_at(wanted.z)

    def misplaced(self) -> Iterator[str]:
        """Devices that no output reads, but which are to switch something."""
        for device in devices.acting(self.grid.deck):
            try:
                devices.require_place(self.grid, device)
            except InputError as error:
                yield f"{self.grid.deck.name}: line {device.line}: {error}"

    def doubts(self) -> Iterator[str]:
        """Raise InputError for what a run could not give, and give warnings."""
        deck = self.grid.deck
        for name, column in self.series.items():
            with at(f"series.{name}"):
                if (device := devices.behind(deck, column)) is None:
                    continue
                if not device.flag("OUTPUT", True):
                    raise InputError(f"{device} has OUTPUT=.FALSE., so FDS does not write it")
            yield from (f"series.{name}: {doubt}" for doubt in devices.doubts(self.grid, device))
            if device.text("QUANTITY") in devices.SMOKE and not device.text("SPEC_ID"):
                yield from self._smokeless(f"series.{name}")
        for name, id_ in self.activations.items():
            with at(f"activations.{name}"):
                record = self._trip(id_)
                if record.group == "DEVC" and not {"SETPOINT", "PROP_ID"} & set(record.values):
                    raise InputError(f"{record} has no SETPOINT or PROP_ID, so it never trips")
        for name, region in self.regions.items():
            yield from (f"volumes.{name}: {doubt}" for doubt in self._of_region(region))
        for name, wanted in self.slices.items():
            if not any(m.box[2, 0] <= wanted.z <= m.box[2, 1] for m in self.grid.meshes):
                raise InputError(f"slices.{name}: z = {wanted.z:g} m is outside the meshes")
        if self.regions:
            yield from self._smokeless("volumes")
            yield from self._of_visibility()

    def in_words(self) -> Iterator[str]:
        """What each becomes on the grid."""
        for name, region in self.regions.items():
            if self.grid.under(region.box):
                yield f"volumes.{name}: {placement.in_words(self.grid, region.box)}"
        records = {
            f"series.{n}": (devices.behind(self.grid.deck, c), c) for n, c in self.series.items()
        }
        records |= {f"activations.{n}": (self._trip(i), i) for n, i in self.activations.items()}
        for key, (record, column) in records.items():
            if record and (words := devices.in_words(self.grid, record, column)):
                yield f"{key}: {words}"
        if self.grid.deck.all("GEOM"):
            yield "the solids of &GEOM are not known to this check, or left out of slices"

    def _trip(self, id_: str) -> Record:
        return devices.named(self.grid.deck, id_, "DEVC", "CTRL")

    def _require_gas_at(self, z: float) -> None:
        if (layers := self.grid.solid_at(z)) and all(solid.all() for solid in layers):
            raise InputError(f"on the grid, all the cells at z = {z:g} m are solid. Move it")

    def _of_region(self, region: Region) -> Iterator[str]:
        if region.walls:
            yield (
                f"its box is not on the grid, and FDS would widen it to behind "
                f"{placement.named(region.walls[0])}. It is ended there, and becomes "
                f"{placement.shown(placement.on_grid(self.grid, region.box))}"
            )
        if 0 < (share := placement.share_outside(self.grid, region.box)) < 1:
            yield f"about {share:.0%} of its box is outside the meshes, and is left out"

    def _smokeless(self, key: str) -> Iterator[str]:
        if species.smokeless(self.grid.deck):
            yield f"{key}: the deck makes no soot, so the air stays clear. Give a SOOT_YIELD"

    def _of_visibility(self) -> Iterator[str]:
        ours, farthest = tenability.SIGN_FACTOR, tenability.FARTHEST
        if (factor := self.grid.deck.number("MISC", "VISIBILITY_FACTOR", ours)) not in (0, ours):
            yield (
                f"volumes: their visibility has the factor {ours}, not the deck's "
                f"VISIBILITY_FACTOR of {factor:g}. Its 10 m are their {10 * ours / factor:.3g} m"
            )
        if (most := self.grid.deck.number("MISC", "MAXIMUM_VISIBILITY", farthest)) > farthest:
            yield (
                f"volumes: their visibility is at most {farthest} m, not the deck's "
                f"MAXIMUM_VISIBILITY of {most:g} m"
            )
