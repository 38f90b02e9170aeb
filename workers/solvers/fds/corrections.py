"""What the first release got wrong in reading a run, for the campaigns that it stored."""

from collections.abc import Iterator

import numpy as np

from workers.solvers.fds import devices, slices, species
from workers.solvers.fds.deck import Deck
from workers.solvers.fds.vetting import Instruments


def of_first_release(instruments: Instruments) -> Iterator[str]:
    """Each fault that bears on this model, to follow "An earlier release"."""
    grid, deck = instruments.grid, instruments.grid.deck
    for name, region in instruments.regions.items():
        if region.walls:
            yield f"took the cells behind a wall into volumes.{name}"
        if any(part.solid(cells).any() for part, cells in grid.under(region.box)):
            yield f"counted solid cells in the fed of volumes.{name}"
    if instruments.regions and species.other_toxicants(deck) & species.NITROGEN_OXIDES:
        yield "could give too high a fed with nitrogen oxides"
    if instruments.regions and _mixes_patterns(deck):
        yield "missed meshes that &MULT makes, so volumes left them out"
    for name, column in instruments.series.items():
        if devices.lags(deck, devices.writing(deck, column)):
            yield f"put the averages of series.{name} half a row late"
    for name, wanted in instruments.slices.items():
        if any(solid.any() for solid in grid.solid_at(wanted.z)):
            yield f"counted obstructions as part of slices.{name}"
    if instruments.slices and np.any(slices.clock(deck, slices.spacing(deck), deck.span[1])[:1]):
        yield "stored the frames of slices at wrong times, since T_BEGIN is not 0"


def _mixes_patterns(deck: Deck) -> bool:
    """It took a &MULT for a row just when it had DXB, and then left out DX, DY and DZ."""
    used = {mesh.text("MULT_ID") for mesh in deck.all("MESH")}
    return any(
        ("DXB" in mult.values) != bool(mult.number("N_LOWER") or mult.number("N_UPPER"))
        or ("DXB" in mult.values and any(mult.number(f"D{axis}") for axis in "XYZ"))
        for mult in deck.all("MULT")
        if mult.text("ID") in used
    )
