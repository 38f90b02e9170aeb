"""The values that a quantity can have, and those that it usually has.

The limits are wide: they are to catch a value in another unit, not to judge a design. Fuels and
people are as in the SFPE Handbook's tables, with room to spare. docs/study.md lists them.
"""

import math
from dataclasses import dataclass

from workers.inputs.errors import InputError


@dataclass(frozen=True)
class Range:
    """Zero is always in range, since it switches a thing off in any unit."""

    what: str
    unit: str
    usual: tuple[float, float]
    possible: tuple[float, float] = (0, math.inf)
    mistaken_for: str = ""
    """The units that such a value is often written in."""

    def judge(self, value: float) -> list[str]:
        """Raise InputError if the value cannot be meant. Give a warning if it is unlikely."""
        if value and not self.possible[0] <= value <= self.possible[1]:
            raise InputError(self._sentence(value, "cannot be meant"))
        return self.doubts(value)

    def doubts(self, value: float) -> list[str]:
        """A warning, however far out the value is."""
        usual = not value or self.usual[0] <= value <= self.usual[1]
        return [] if usual else [self._sentence(value, "is unlikely")]

    def _sentence(self, value: float, verdict: str) -> str:
        low, high = (f"{limit:,g}" for limit in self.usual)
        span = f"{low} to {high}" if self.usual[0] else f"at most {high}"
        amount = f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"
        question = f" Is it in {self.mistaken_for}?" if self.mistaken_for else ""
        return (
            f"{self.what} of {amount} {self.unit}".strip()
            + f" {verdict}: {span} is usual.{question}"
        )


HEAT_OF_COMBUSTION = Range(
    "a heat of combustion", "kJ/kg", (3000, 145_000), (200, 200_000), "MJ/kg or J/kg"
)
PEAK_HRR = Range("a peak heat release rate", "kW", (50, 400_000), mistaken_for="MW or W")
HRR_PER_AREA = Range("a heat release rate", "kW/m2", (20, 20_000), mistaken_for="MW/m2 or W/m2")
GROWTH_RATE = Range("a growth rate", "kW/s2", (0.0005, 2), mistaken_for="MW/s2 or W/s2")
TIME_TO_1MW = Range("a time to 1 MW", "s", (20, 3600), mistaken_for="min")
SOOT_YIELD = Range("a soot yield", "kg/kg", (0.0005, 0.3), (0, 1), "% or g/kg")
CO_YIELD = Range("a CO yield", "kg/kg", (0.0002, 0.5), (0, 2.4), "% or g/kg")
HCN_YIELD = Range("an HCN yield", "kg/kg", (0, 0.2), (0, 1), "% or g/kg")
RADIATIVE_FRACTION = Range("a radiative fraction", "", (0.05, 0.7), (0, 1), "%")

ROOM_LENGTH = Range("a length", "m", (0, 500), (0, 20_000), "mm or cm")
ROOM_HEIGHT = Range("a height", "m", (0, 100), (0, 1000), "mm or cm")
DOOR_WIDTH = Range("a door's width", "m", (0, 20), (0, 200), "mm or cm")
THICKNESS = Range("a thickness", "m", (0, 1), (0, 10), "mm or cm")
CONDUCTIVITY = Range("a conductivity", "W/(m K)", (0.01, 500), mistaken_for="kW/(m K)")
DENSITY = Range("a density", "kg/m3", (8, 23_000), mistaken_for="g/cm3")
SPECIFIC_HEAT = Range("a specific heat", "kJ/(kg K)", (0.1, 20), mistaken_for="J/(kg K)")
AMBIENT_TEMPERATURE = Range("an ambient temperature", "C", (-50, 60), (-273, math.inf), "K or F")
ACTIVATION_TEMPERATURE = Range("an activation temperature", "C", (30, 300), mistaken_for="K or F")
PRESSURE = Range("an ambient pressure", "Pa", (50_000, 120_000), mistaken_for="kPa, hPa or bar")
OBSCURATION = Range("an obscuration", "%/m", (0.3, 99), mistaken_for="1/m, or a share")
SECTION_FACTOR = Range("a section factor", "1/m", (5, 2000), mistaken_for="1/mm")
PROTECTION_HEAT = Range("a specific heat", "J/(kg K)", (100, 20_000), mistaken_for="kJ/(kg K)")

PREMOVEMENT = Range("a pre-movement time", "s", (5, 14_400), mistaken_for="min")
WALKING_SPEED = Range("a walking speed", "m/s", (0.1, 3), (0, 12), "m/min or km/h")
SPECIFIC_FLOW = Range("a specific flow", "1/(m s)", (0.2, 3), (0, 10), "people a metre and minute")
EXIT_FLOW = Range("a flow through one exit", "1/s", (0.05, 25), mistaken_for="people a minute")
WALKING_DISTANCE = Range("a walking distance", "m", (0, 2000), mistaken_for="mm or cm")
BOUNDARY_LAYER = Range("a boundary layer", "m", (0, 0.6), (0, 5), "mm or cm")

DOSE_LIMIT = Range("a limit on the dose", "", (0.01, 3), mistaken_for="%")
BEARABLE_HEAT = Range("a limit on temperature", "C", (35, 250), mistaken_for="K or F")
BEARABLE_GAS = Range("a limit on a toxic gas", "ppm", (5, 50_000), mistaken_for="% or mol/mol")
BEARABLE_CO2 = Range("a limit on CO2", "%", (0.4, 20), mistaken_for="mol/mol")
BEARABLE_O2 = Range("a limit on oxygen", "%", (5, 20.8), (1, 21), "mol/mol")
