"""Whether a run's spreadsheet is of a live fire, and of the deck that lies beside it."""

from collections.abc import Mapping

import numpy as np

from workers.inputs.errors import WillRepeat
from workers.inputs.settings import Array
from workers.solvers.cfast.deck import Deck
from workers.solvers.cfast.output import Results

Columns = Mapping[str, Array]
_SLACK = 0.02
"""The share by which a spreadsheet may differ from its deck."""


def require_air(deck: Deck, columns: Columns) -> None:
    """CFAST exits normally although a compartment holds nothing."""
    for number, room in enumerate(deck.compartments(), 1):
        if columns.get(f"ULO2_{number}", [21])[0] >= 1:
            continue
        if not deck.all("INIT"):
            remedy = "Give the deck an &INIT"
        elif deck.all("DIAG"):
            remedy = "Take out &DIAG, which is for testing CFAST itself"
        else:
            remedy = "See its size in &COMP, and the oxygen in &INIT"
        raise WillRepeat(f'CFAST started with no oxygen in "{room.id}", so it is dead. {remedy}')


def starved(deck: Deck, columns: Columns, whole: bool = True) -> list[str]:
    """Compare what each fire released with what was asked of it."""
    warnings = []
    for n in (n for n in range(1, len(deck.all("FIRE")) + 1) if f"HRR_E{n}" in columns):
        asked, released = columns[f"HRR_E{n}"], columns[f"HRR_{n}"]
        if whole and asked.max() > 0 and released.max() <= 0:
            raise WillRepeat(f"fire {n} released no heat, although the deck asks for some")
        if (asked - released).max() > 0.1 * asked.max():
            warnings.append(f"fire {n} ran short of oxygen, and released less than was asked")
    return warnings


def mismatch(deck: Deck, results: Results) -> str:
    """The first compartment or fire that the output gives otherwise than the deck, or ""."""
    sheet, rooms, fires = results.spreadsheet("compartments"), deck.compartments(), deck.all("FIRE")
    columns = sheet.read(name for name in sheet.columns if name.startswith(("HGT_", "HRR_E")))
    for what, prefix, records in (("compartments", "ULT_", rooms), ("fires", "HRR_E", fires)):
        if (count := sum(name.startswith(prefix) for name in sheet.columns)) != len(records):
            return f"its output has {count} {what}, and its deck {len(records)}"
    for number, room in enumerate(rooms, 1):
        height = room.box[5] - room.box[4]
        if abs((found := columns.get(f"HGT_{number}", [height])[0]) - height) > _SLACK * height:
            return f'"{room.id}" is {found:.3g} m high in its output, and {height:g} m in its deck'
    time = columns["Time"]
    dry = (time > 0) & (time < results.activations()["sprinkler_time"] - 1)
    for number, fire in enumerate(fires, 1):
        table = deck.tables.get(fire.text("FIRE_ID"), {})
        if fire.number("SETPOINT") or not {"TIME", "HRR"} <= set(table):
            continue
        # A row's time is rounded, and a table may jump.
        near = [np.interp(time + lag, table["TIME"], table["HRR"]) for lag in (-0.5, 0, 0.5)]
        asked, slack = columns[f"HRR_E{number}"] / 1000, _SLACK * max(table["HRR"])
        off = dry & ((asked < np.min(near, 0) - slack) | (asked > np.max(near, 0) + slack))
        if off.any():
            row = off.argmax()
            return (
                f'at {time[row]:g} s "{fire.text("ID")}" has {asked[row]:.4g} kW in its output,'
                f" and {near[1][row]:.4g} kW in its deck"
            )
    return ""
