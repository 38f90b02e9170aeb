"""What a method cannot take."""

from collections.abc import Iterable

from campaign.reliability.space import Space
from campaign.study.model import Model
from workers.inputs.errors import InputError


def refuse_unfit(method: str, space: Space, models: Iterable[Model] = ()) -> None:
    discrete = [name for name, marginal in space.marginals.items() if marginal.levels is not None]
    if method == "mls" and discrete:
        raise InputError(
            f'method: "mls" fits polynomials, but {discrete[0]} is discrete.'
            ' Use "kriging" or "monte-carlo"'
        )
    for model in models if method == "monte-carlo" else ():
        if model.solver.stochastic and model.inputs and set(model.inputs) <= set(discrete):
            raise InputError(
                f"method: {model.name} has only discrete inputs, so one run of each combination"
                " would stand for all its scatter. Make one of its settings a continuous variable"
            )
