"""What a study could be run with, but cannot mean or is unlikely to."""

from campaign.study.model import Model
from campaign.study.study import Study
from workers.inputs.errors import at, excusable


def vet(study: Study, model: Model) -> list[str]:
    """Raise InputError, or give warnings, from the model's settings and files alone."""
    found: list[str] = []
    with at(study.place(model)), excusable():
        found = model.solver.vet(study.medians(model))
    return [f"{study.place(model)}: {warning}" for warning in found]
