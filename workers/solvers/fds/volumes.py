"""The outputs of volumes, from the columns of the devices that measure them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from workers.fire import tenability
from workers.inputs.errors import InputError, SolverError
from workers.inputs.settings import Array, Settings
from workers.solvers.fds import placement, species
from workers.solvers.fds.columns import Columns
from workers.solvers.fds.deck import Record
from workers.solvers.fds.devices import is_averaged
from workers.solvers.fds.gauges import GAS, Gauge, Region, share_in_gas

_BOUNDLESS = 1e30


class Share(Settings):
    """The part of a volume's gas in which a quantity has reached a level."""

    volume: str
    """The name of one of the model's volumes."""
    quantity: Literal["optical_density", "visibility", "temperature", "co", "co2", "o2", "hcn"]
    """Visibility and oxygen reach their level from above."""
    level: Annotated[float, Field(gt=0, strict=True)]
    """In the unit of the volume's output."""

    @property
    def gauge(self) -> Gauge:
        key, level = self.quantity, self.level
        if key == "visibility":
            key, level = "optical_density", tenability.SIGN_FACTOR / np.log(10) / level
        quantity = species.QUANTITIES[key]
        ends = level / quantity.scale, _BOUNDLESS * (1 if quantity.worst == "MAX" else -1)
        return Gauge(quantity, "VOLUME", tuple(sorted(ends)))

    def devices(self, name: str, region: Region) -> list[str]:
        if self.gauge.quantity not in species.quantities_of(region.grid.deck).values():
            raise InputError(f"shares.{name}: the deck has no {self.gauge.quantity.species}")
        return region.records(f"{name}.reached", self.gauge) + region.records(f"{name}.gas", GAS)


def sources(regions: Mapping[str, Region], shares: Mapping[str, Share]) -> Iterator[Record]:
    """The devices whose columns are needed."""
    for region in regions.values():
        for gauge in (*region.gauges.values(), GAS, *(share.gauge for share in shares.values())):
            yield from region.find(gauge)
        yield from filter(None, [region.dose])


@dataclass(frozen=True)
class Readings:
    columns: Columns
    time: Array

    def volumes(self, regions: Mapping[str, Region]) -> tuple[dict[str, xr.Variable], list[str]]:
        """Each volume's outputs, NaN where the run did not measure them, and warnings."""
        values = {
            key: np.array([self._over(region, key) for region in regions.values()])
            for key in species.QUANTITIES
        }
        for name, temperature in zip(regions, values["temperature"], strict=True):
            if len(self.time) > 1 and (not temperature.any() or temperature.max() < -274):
                raise SolverError(
                    f"volumes.{name}: its box holds no gas. Is it within an obstruction?"
                )
        found, warnings = tenability.volume_outputs(self.time, list(regions), **values), []
        for row, (name, region) in enumerate(regions.items()):
            dose, doubts = self._dose(region, found["fed"].values[row])
            found["fed"].values[row] = dose
            lacking = [key for key in tenability.UNITS if np.isnan(found[key].values[row]).any()]
            for key in lacking:
                found[key].values[row] = np.nan
            if lacking:
                most = len(lacking) >= len(tenability.UNITS) - 1
                what = "anything" if most else ", ".join(lacking)
                doubts.append(f"the run has no devices in its box for {what}")
            if region.is_measured_behind_a_wall:
                wall = placement.named(region.walls[0])
                doubts.append(f"the run's devices also take in the cells behind {wall}")
            warnings += [f"volumes.{name}: {doubt}" for doubt in doubts]
        return found, warnings

    def share(self, name: str, region: Region, share: Share) -> xr.Variable:
        reached, gas = (self._pieces(region, gauge).sum(axis=0) for gauge in (share.gauge, GAS))
        if not (reached + gas > 0).all():
            raise SolverError(f"shares.{name}: the run has no devices for it, or no gas in its box")
        return xr.Variable("time", reached / gas, {"units": ""})

    def _over(self, region: Region, key: str) -> Array:
        quantity = species.QUANTITIES[key]
        if not (gauge := region.gauges.get(key)):
            return np.full(len(self.time), quantity.absent)
        pieces = self._pieces(region, gauge) * quantity.scale
        if region.worst or len(pieces) == 1:
            return pieces.max(axis=0) if quantity.worst == "MAX" else pieces.min(axis=0)
        gas = self._pieces(region, GAS)
        return (pieces * gas).sum(axis=0) / np.maximum(gas.sum(axis=0), 1e-30)

    def _pieces(self, region: Region, gauge: Gauge) -> Array:
        """In FDS's unit, a row for each of the region's pieces. NaN if it was not measured."""
        rows = []
        for device in region.find(gauge):
            if not (column := self.columns.wanted.get(device.text("ID"))):
                break
            when = column.midway if is_averaged(device) else column.time
            factor = device.number("CONVERSION_FACTOR") or 1
            rows.append(np.interp(self.time, when, column.values) / factor)
        else:
            if rows:
                return np.array(rows)
        return np.full((1, len(self.time)), np.nan)

    def _dose(self, region: Region, of_gases: Array) -> tuple[Array, list[str]]:
        """FDS's own dose, given that of the volume's gases, which knows only the asphyxiants."""
        others = species.other_toxicants(region.grid.deck)
        own = self.columns.wanted.get(region.dose.text("ID")) if region.dose else None
        if not (region.dose and own):
            doubt = (
                f"the run has no devices for its fed, which leaves out {min(others, default='')}"
            )
            return of_gases, [doubt] * bool(others and not np.isnan(of_gases).any())
        dose = np.interp(self.time, own.time, [0, *own.values[1:]])  # Its first row is a rate.
        dose /= share_in_gas(region.grid, region.dose) or 1
        if others & species.NITROGEN_OXIDES:  # They take the place of cyanide, and count for less.
            return dose, []
        # The cells with a device may miss the smoke, or be in a solid that the grid does not know.
        return np.maximum(of_gases, dose), []
