"""A model that is written as formulas in the study file."""

import xarray as xr
from pydantic import Field

from workers.inputs.settings import Formula, Name, Values
from workers.solver import ClosedForm, Output, numbers


class Expressions(ClosedForm):
    """Outputs that are formulas over the variables."""

    inline: bool = True
    formulas: dict[Name, Formula] = Field(alias="outputs", min_length=1)
    """A formula for each output."""

    def outputs(self) -> dict[str, Output]:
        return dict.fromkeys(self.formulas, Output("number"))

    def evaluate(self, x: Values, count: int) -> xr.Dataset:
        return numbers(count, **{name: (f(x), "") for name, f in self.formulas.items()})
