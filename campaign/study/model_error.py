"""How wrong CFAST and FDS are, by NIST's comparisons with experiments.

The figures are from the statistics of the validation guides, in firemodels/cfast at 213c6488c and
firemodels/fds at fa29014. For a computed change M from ambient, the true one has the mean M / bias
and the standard deviation deviation * M / bias (NIST SP 1018-3, "Quantifying Model Uncertainty").
"""

from typing import Any, Literal

from pydantic import Field

from campaign.study.continuous import Continuous, lognormal
from workers.inputs.errors import InputError, unknown

STATISTICS = {
    "cfast": {
        "temperature": (1.02, 0.35),
        "layer_depth": (0.95, 0.19),
        "closed_layer_depth": (1.45, 0.25),
        "o2": (0.96, 0.30),
        "co2": (0.88, 0.26),
        "co": (1.03, 0.64),
        "smoke": (2.92, 0.65),
        "heat_flux": (0.86, 0.57),
        "sprinkler_time": (1.01, 0.20),
        "detector_time": (0.57, 0.49),
    },
    "fds": {
        "temperature": (1.03, 0.11),
        "layer_depth": (1.05, 0.07),
        "o2": (0.98, 0.16),
        "co2": (1.00, 0.15),
        "co": (0.95, 0.45),
        "smoke": (3.42, 1.26),
        "obscuration": (1.01, 0.19),
        "heat_flux": (0.89, 0.39),
        "sprinkler_time": (1.03, 0.16),
        "detector_time": (0.61, 0.27),
    },
}
"""The bias, computed over measured, and the relative deviation. More of each quantity is worse."""


class ModelError(Continuous):
    """The true change from ambient over the computed one, by NIST's validation: log-normal."""

    solver: Literal["cfast", "fds"]
    quantity: str = Field(json_schema_extra={"enum": [*STATISTICS["cfast"] | STATISTICS["fds"]]})
    credit_bias: bool = Field(False, strict=True)
    """Whether to take credit for a solver that errs on the safe side, on average."""

    def moments(self) -> tuple[float, float]:
        """The factor's mean and standard deviation."""
        known = STATISTICS[self.solver]
        if self.quantity not in known:
            raise InputError(f"for {self.solver}, {unknown('quantity', self.quantity, known)}")
        if self.unit not in ("", "1", "-"):
            raise InputError("a model error is a factor, and so has no unit")
        bias, deviation = known[self.quantity]
        bias = bias if self.credit_bias else min(bias, 1.0)
        return 1 / bias, deviation / bias

    def parent(self) -> Any:
        return lognormal(*self.moments())
