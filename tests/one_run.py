"""One run of a study's model `fire`, as a worker makes it, with no scheduler or store."""

from dataclasses import replace

import numpy as np

from campaign.analyses.catalogue import load
from storage import inbox
from storage.directory import Directory
from storage.results import Outcome, Result
from storage.runs import Status
from workers.runtime.runner import run_task
from workers.runtime.task import Task


def make(path, *overrides, **x):
    """Its result, after as many starts as it is given. The inputs default to their medians."""
    study, _ = load(path, overrides)
    model, directory = study.model("fire", None), Directory.create(path.with_suffix(".campaign"))
    x = {name: np.array([x.get(name, study.space.medians()[name])]) for name in model.inputs}
    before = Outcome("0123456789abcdef", Status.WAITING)
    for _ in range(8):
        task = inbox.issue(directory, inbox.Ticket("fire", [before.key], None))
        run_task(Task(task, directory, "fire", model.solver, x, [before], study.wanted("fire")))
        result = Result.load(inbox.look(directory).files["result"][-1])
        if result.outcomes[0].status != Status.WAITING:
            return result
        before = replace(result.outcomes[0], message="")
    raise AssertionError("it is started for ever")
