"""The `reliability` analysis: the probability that a limit state is at or below zero."""

from dataclasses import fields
from importlib import import_module
from types import ModuleType
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from campaign.analyses import checking_run, reliability_result
from campaign.analyses.base import Analysis, Json, Step
from campaign.analyses.formulation import Formulation
from campaign.evidence import Evidence
from campaign.reliability.problem import Advance, Estimate
from campaign.study.study import Study
from workers import limits
from workers.errors import InputError, at, unknown

_MLS_ONLY = ("radius", "significance", "screening", "keep", "drop")


class Reliability(Analysis):
    """The probability of failure, with its interval, its design point and what drives it."""

    budget: ClassVar[frozenset[str]] = frozenset({"max_runs"})

    limit_state: str
    """An expression over responses and variables. Failure is at or below zero."""
    method: Literal["kriging", "mls", "monte-carlo"] = "kriging"
    """Active learning, Albrecht and Hosser's method, or sampling of the models themselves."""
    batch: int | None = Field(None, ge=1, le=limits.RUNS, strict=True)
    """Runs in a round. With mls the size of its designs decides that instead."""
    max_runs: int | None = Field(None, ge=1, le=limits.RUNS, strict=True)
    """The most runs to ask for, over all models, apart from the checking run."""
    tolerance: float | None = Field(None, gt=0, lt=1)
    """When to stop, as a share of pf: the interval's half-width, or with mls the last change."""
    radius: float | None = Field(None, ge=0.5, le=8)
    """mls: the radius of the first design, in standard deviations. By default 3."""
    significance: float | None = Field(None, gt=0, lt=1)
    """mls: the significance level of the screening tests. By default 0.05."""
    screening: bool | None = None
    """mls: whether later designs leave out the inputs that the tests reject. By default true."""
    keep: tuple[str, ...] | None = None
    """mls: variables that stay in, whatever the tests say."""
    drop: tuple[str, ...] | None = None
    """mls: variables that the surrogates leave out, whatever the tests say."""

    @model_validator(mode="after")
    def _fits_method(self) -> Self:
        for key in _MLS_ONLY:
            if self.method != "mls" and getattr(self, key) is not None:
                raise InputError(f'{key} is a setting of method = "mls" only')
        for name in sorted(set(self.keep or ()) & set(self.drop or ())):
            raise InputError(f'"{name}" is in both keep and drop')
        return self

    def expressions(self) -> list[str]:
        return [self.limit_state]

    def models(self, study: Study) -> set[str]:
        with at("limit_state"):
            limit = study.limit_state(self.limit_state)
            for response in limit.responses.values():
                study.unit(response, self.scenario)
            names = {response.model for response in limit.responses.values()}
            if not limit.variables and not study.inputs(names, self.scenario):
                raise InputError(f'"{self.limit_state}" depends on no variable')
        costly = [name for name in names if not study.model(name, self.scenario).inline]
        screened = study.inputs(costly, self.scenario)
        for key, chosen in (("keep", self.keep), ("drop", self.drop)):
            for name in sorted(set(chosen or ()) - set(screened)):
                raise InputError(f"{key}: {unknown('input of a surrogate', name, screened)}")
        for name in sorted(costly):
            inputs = set(study.model(name, self.scenario).inputs)
            if inputs and inputs <= set(self.drop or ()):
                raise InputError(f"drop: {name} would have no input left")
        return names

    def step(self, evidence: Evidence, state: Json) -> Step:
        """The state holds the method's own, and `end` once the method has asked for no more.

        Then the runs that it saw are frozen, so that the answer which is checked is the answer
        which is given, whatever other analyses add to the store.
        """
        state = state or {"method": {}, "batches": 0, "taken_in": 0, "end": None}
        limit = evidence.study.limit_state(self.limit_state)
        form = Formulation(evidence, limit, (state["end"] or {}).get("seen"))
        if state["end"] and state["end"]["grounds"] != self._grounds(form):
            return self.step(evidence, state | {"end": None})
        if evidence.may_run and (first := evidence.missing(form.fixed, {})):
            return Step(self._result(form, None, state), first, state)
        advance = self._advance(form, state)
        batch = {name: form.points(name, z) for name, z in advance.batch.items() if len(z)}
        if batch:
            after = state | {"method": advance.state, "batches": state["batches"] + 1, "end": None}
            return Step(self._result(form, advance.estimate, state), batch, after)
        return self._end(form, advance, state)

    def summary(self, result: Json) -> list[str]:
        return reliability_result.summary(result)

    def _end(self, form: Formulation, advance: Advance, state: Json) -> Step:
        """Make the checking run, and then judge the estimate."""
        evidence, estimate = form.evidence, advance.estimate
        if estimate is None:
            doubt = "There are too few usable runs for an estimate."
            return Step(self._result(form, None, state, doubts=[doubt]), state=state)
        check, doubts, notes = None, [], []
        if form.costly and estimate.predict and estimate.design_point is not None:
            point = (state["end"] or {}).get("point") or reliability_result.point(form, estimate)
            x = {name: np.array([value]) for name, value in point.items()}
            if evidence.may_run:
                end = {"seen": form.counts, "grounds": self._grounds(form), "point": point}
                state = state | {"end": end}
            if not (missing := evidence.missing(form.costly, x)):
                check = checking_run.compare(form, estimate, point)
            elif evidence.may_run:
                return Step(self._result(form, estimate, state), missing, state)
            else:
                notes.append("No new runs were allowed, so none checked the design point.")
        if check and not check["agrees"]:
            if self._goes_on(form, estimate, state):
                taken_in = state["taken_in"] + len(form.costly)
                after = {"method": advance.state, "batches": state["batches"] + 1}
                return self.step(evidence, after | {"taken_in": taken_in, "end": None})
            verdict = "failed" if check["failed"] else "disagrees with the surrogates"
            doubts.append(f"The checking run at the design point {verdict}.")
        if estimate.predict and not check and (beyond := checking_run.unexplored(form, estimate)):
            doubts.append(
                f"The failure region lies outside the region that the runs of"
                f" {' and '.join(beyond)} have explored, so this estimate is an extrapolation."
            )
        for name in form.fixed:
            if evidence.model(name).solver.stochastic:
                doubts.append(f"{name} takes no variable, so one run stands for all its scatter.")
        converged = estimate.converged and not doubts
        result = self._result(form, estimate, state, [*doubts, *notes])
        result |= {"converged": converged, "check": check}
        result["sobol"] = reliability_result.sobol(form, estimate)
        arrays = reliability_result.arrays(form, estimate)
        return Step(result, state=state, trustworthy=converged, arrays=arrays)

    def _goes_on(self, form: Formulation, estimate: Estimate, state: Json) -> bool:
        """Whether kriging takes in a checking run that it did not foresee."""
        learns = self.method == "kriging" and estimate.converged and form.evidence.may_run
        total = state["taken_in"] + len(form.costly)
        spent = state["method"].get("asked", 0) + total
        return learns and total <= 5 * len(form.costly) and spent <= (self.max_runs or spent)

    def _grounds(self, form: Formulation) -> list[int | None]:
        """What must change before an ended analysis is taken up again."""
        imported = failed = 0
        for name in form.costly:
            runs = form.evidence.runs(name)
            if runs.sizes["run"]:
                imported += int((runs["origin"].values == "imported").sum())
            failed += int(form.supports[name].failed.sum())
        return [self.max_runs, imported, failed]

    def _advance(self, form: Formulation, state: Json) -> Advance:
        method: ModuleType = import_module(f"campaign.reliability.{self.method.replace('-', '_')}")
        given: dict[str, Any] = dict(self) | {
            "seed": form.evidence.seed,
            "may_run": form.evidence.may_run,
            "max_runs": self.max_runs and self.max_runs - state["taken_in"],
        }
        known = [field.name for field in fields(method.Options)]
        options = method.Options(**{k: given[k] for k in known if given.get(k) is not None})
        return method.step(form.problem, form.supports, state["method"], options)

    def _result(
        self,
        form: Formulation,
        estimate: Estimate | None,
        state: Json,
        doubts: list[str] | None = None,
    ) -> Json:
        result = reliability_result.provisional(form, estimate)
        result["warnings"] = [*(doubts or ()), *result["warnings"]]
        settings = {"method": self.method, "limit_state": self.limit_state}
        return result | settings | {"batches": state["batches"]}
