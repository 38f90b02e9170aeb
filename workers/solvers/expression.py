"""A model that is written as formulas in the study file."""

import xarray as xr
from pydantic import Field

from workers.inputs.bounds import Bounds
from workers.inputs.settings import Formula, Name, Values
from workers.solver import Bounding, Output, numbers


class Expressions(Bounding):
    """Outputs that are formulas over the variables."""

    inline: bool = True
    formulas: dict[Name, Formula] = Field(alias="outputs", min_length=1)
    """A formula for each output."""

    def outputs(self) -> dict[str, Output]:
        return dict.fromkeys(self.formulas, Output("number"))

    def evaluate(self, x: Values, count: int) -> xr.Dataset:
        return numbers(count, **{name: (f(x), "") for name, f in self.formulas.items()})

    def bounds(self, x: Values, count: int) -> dict[str, Bounds]:
        return {name: formula.bounds(x) for name, formula in self.formulas.items()}
