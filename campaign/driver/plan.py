"""What `campaign check` says: that all is in order, and what would run."""

from collections.abc import Sequence
from pathlib import Path

from campaign.analyses import catalogue
from campaign.analyses.evidence import Evidence
from campaign.driver import preflight, rounds
from campaign.driver.edits.history import History
from campaign.driver.edits.runs import Inheritance
from campaign.driver.profiles import ChosenProfile
from campaign.study import columns
from campaign.study.discrete import Discrete
from campaign.study.study import Study
from storage.directory import Directory, directory_for
from workers.inputs.errors import InputError


def describe(
    path: Path,
    overrides: Sequence[str],
    profile: ChosenProfile,
    decks: Path | None,
    place: Path | None = None,
) -> str:
    study, _ = catalogue.load(path, overrides)
    warnings = preflight.check_study(study, profile, decks)
    directory = directory_for(path, place)
    history = History(Directory.open(directory.root), study) if directory.exists() else None
    study = history.study if history else study
    first = _first_round(study)
    lines = [f"{study.name}: {len(study.variables)} variables, seed {study.seed}"]
    lines += [f"  variable {n}: {columns.in_words(read)}" for n, read in study.tables().items()]
    lines += [
        f"  variable {name}: {variable.in_words()}"
        for name, variable in study.variables.items()
        if isinstance(variable, Discrete) and variable.file
    ]
    for model in study.used_models():
        stored = Inheritance(history, model).count() if history and not model.inline else None
        count = len(first.get(model.label, set()) - (stored.keys if stored else set()))
        if model.imports and not (study.origin.folder / model.imports).is_file():
            raise InputError(f"{path}: models.{model.name}.import: there is no {model.imports}")
        if count and not model.imports:
            preflight.require_program(study, model, profile)
        runs = "inline" if model.inline else f"{count} runs in the first round"
        runs = f"imports {model.imports}" if model.imports else runs
        lines.append(f"  model {model.label} ({model.kind}): {runs}")
        lines.append(f"    inputs: {', '.join(model.columns) or 'none'}")
        lines += [f"    {line}" for line in model.solver.describe(study.medians(model))]
        lines += [f"    {line}" for line in (stored.lines() if stored else ())]
    for name, analysis in study.analyses.items():
        kind, read = study.document["analyses"][name]["kind"], ", ".join(analysis.expressions())
        lines.append(f"  analysis {name} ({kind}){': ' * bool(read)}{read}")
    for users, script, answer in preflight.check_profile(study, profile):
        lines += ["", f"The job script for {users}:", "", script.rstrip(), "", answer]
    lines += [f"The decks at the median inputs are in {decks}"] * bool(decks)
    lines += [f"Warning: {warning}" for warning in warnings]
    return "\n".join([*lines, "The study is in order."])


def _first_round(study: Study) -> dict[str, set[str]]:
    """The keys of the runs that a new campaign would begin with, by model."""
    keys: dict[str, set[str]] = {}
    evidence = Evidence(study, rounds.no_runs)
    for name, analysis in study.analyses.items():
        models = [study.model(model, analysis.scenario) for model in analysis.models(study)]
        if analysis.needs() or all(model.inline or model.imports for model in models):
            continue
        for model_name, x in rounds.advance(evidence, name, {}).batch.items():
            model = study.model(model_name, analysis.scenario)
            keys.setdefault(model.label, set()).update(model.keys(x))
    return keys
