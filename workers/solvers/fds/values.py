"""Values in a deck that FDS would take, although they look like those of another unit."""

from collections.abc import Iterator

from workers.inputs import plausible
from workers.inputs.errors import at
from workers.solvers.fds.deck import Deck, Record

_RANGES = {
    "REAC": {
        "HEAT_OF_COMBUSTION": plausible.HEAT_OF_COMBUSTION,
        "SOOT_YIELD": plausible.SOOT_YIELD,
        "CO_YIELD": plausible.CO_YIELD,
        "HCN_YIELD": plausible.HCN_YIELD,
        "RADIATIVE_FRACTION": plausible.RADIATIVE_FRACTION,
    },
    "SURF": {"HRRPUA": plausible.HRR_PER_AREA, "THICKNESS": plausible.THICKNESS},
    "MATL": {
        "HEAT_OF_COMBUSTION": plausible.HEAT_OF_COMBUSTION,
        "CONDUCTIVITY": plausible.CONDUCTIVITY,
        "DENSITY": plausible.DENSITY,
        "SPECIFIC_HEAT": plausible.SPECIFIC_HEAT,
    },
    "MISC": {"TMPA": plausible.AMBIENT_TEMPERATURE, "P_INF": plausible.PRESSURE},
    "PROP": {"ACTIVATION_TEMPERATURE": plausible.ACTIVATION_TEMPERATURE},
}


def doubts(deck: Deck) -> Iterator[str]:
    """Give a warning of an unlikely value. Raise InputError for a fuel that cannot be meant."""
    read = {record for group in _RANGES for record in deck.all(group)}
    for part in (deck, *deck.included.values()):
        for record in filter(read.__contains__, part.own):
            for key in record.values:
                if usual := _RANGES[record.group].get(key.partition("(")[0]):
                    place = f"{part.name}: line {record.line}: {key}"
                    judge = usual.judge if record.group == "REAC" else usual.doubts
                    for value in record.numbers(key):
                        with at(place):
                            found = judge(value * _most(deck, record, key))
                        yield from (f"{place}: {doubt}" for doubt in found)


def _most(deck: Deck, record: Record, key: str) -> float:
    """A ramp may hold the rates themselves, for an HRRPUA of 1."""
    ramp = record.text("RAMP_Q") if key == "HRRPUA" else ""
    factors = [r.number("F") for r in deck.all("RAMP") if r.text("ID") == ramp] if ramp else []
    return max(factors, default=1.0)
