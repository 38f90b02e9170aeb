"""Runs a study's analyses in rounds, with closed-form models and no store or scheduler."""

import json

import numpy as np
import xarray as xr

from campaign.analyses.catalogue import load
from campaign.analyses.evidence import Evidence
from storage.runs import Status


class Bench:
    """`tamper(outputs)` may change a batch's outputs. A run whose outputs are NaN has failed."""

    def __init__(self, tamper=lambda outputs: outputs):
        self.tamper, self.stored, self.states, self.steps = tamper, {}, {}, {}
        self.provisional = []

    def run(self, path, overrides=(), may_run=True, resume=False):
        study, _ = load(path, overrides)
        results = {}
        for name, analysis in study.analyses.items():
            evidence = Evidence(study, self.rows, analysis.scenario, study.seed, may_run, results)
            step = analysis.step(evidence, self.states[name] if resume else {})
            while step.batch:
                assert may_run
                self.provisional.append(step.result)
                for model, x in step.batch.items():
                    self.evaluate(evidence.model(model), x)
                step = analysis.step(evidence, json.loads(json.dumps(step.state)))
            self.states[name], self.steps[name] = step.state, step
            result = json.loads(json.dumps(step.result), parse_constant=lambda _: None)
            results[name] = result | {"trustworthy": step.trustworthy}
        self.summaries = {n: "\n".join(a.summary(results[n])) for n, a in study.analyses.items()}
        return results

    @property
    def count(self):
        return sum(runs.sizes["run"] for runs in self.stored.values())

    def rows(self, model):
        none = {"key": ("run", np.array([], str)), "status": ("run", np.array([], int))}
        none |= {name: ("run", np.array([])) for name in model.constants}
        return self.stored.get(model.digest, xr.Dataset(none))

    def evaluate(self, model, x):
        keys = np.array(model.keys(x))
        new = ~np.isin(keys, self.rows(model)["key"].values)
        new &= np.isin(np.arange(len(keys)), np.unique(keys, return_index=True)[1])
        if not new.any():
            return
        runs = self.tamper(model.evaluate(x).isel(run=new))
        outputs = [
            v
            for v in runs.drop_vars(model.columns, errors="ignore").values()
            if v.dtype.kind == "f"
        ]
        blank = [v.isnull().values.reshape(runs.sizes["run"], -1).all(axis=1) for v in outputs]
        runs["status"] = "run", np.where(np.all(blank, axis=0), Status.FAILED, Status.DONE)
        runs = runs.assign(key=("run", keys[new]), origin=("run", np.full(new.sum(), "run")))
        earlier = [self.stored[model.digest]] if model.digest in self.stored else []
        self.stored[model.digest] = xr.concat([*earlier, runs], "run")
