"""Whether a result allows for the error of the solver itself."""

from campaign.study.model_error import ModelError
from campaign.study.study import Question, Study


def statement(study: Study, analysis: Question) -> str:
    found = _factors(study, analysis)
    if not any(found):
        return "The solver's own error is not included: no model-error variable enters this result."
    factors = [
        f"{name}, for {error.solver.upper()}'s {error.quantity.replace('_', ' ')}"
        for name, error in {name: e for some in found for name, e in some.items()}.items()
    ]
    where = "" if all(found) else " in some of its parts only,"
    return (
        f"The solver's own error is included{where} through {'; '.join(factors)}."
        " Its error in any other quantity is not."
    )


def _factors(study: Study, analysis: Question) -> list[dict[str, ModelError]]:
    """Of the analysis, or else of each one that it draws on."""
    if needed := sorted(analysis.needs()):
        return [some for name in needed for some in _factors(study, study.analyses[name])]
    study = study.within(analysis.scenario)
    used = {name for limit in study.asked_by(analysis) for name in limit.inputs}
    used.update(*(getattr(part, "names", ()) for _, part in analysis.parts()))
    used.update(study.inputs(analysis.models(study), analysis.scenario))
    used -= set(getattr(analysis, "fixed", ()))
    return [{n: v for n, v in study.variables.items() if n in used and isinstance(v, ModelError)}]
