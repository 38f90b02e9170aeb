"""Annual rates at which a fire's intensity is exceeded, as in Selamet and Akcan."""

from typing import Annotated

from pydantic import Field

from campaign.analyses.base import Step
from campaign.analyses.evidence import Evidence
from campaign.analyses.sampling import sampled
from campaign.analyses.sampling.sampled import Sampled, quantity, span
from campaign.reliability import samples
from campaign.study.study import Json, Study
from workers.inputs.settings import Settings

Factor = Annotated[float, Field(strict=True, gt=0, le=1)]


class Occurrence(Settings):
    """Four factors whose product is the rate of fully developed fires."""

    occupancy: Factor
    """Severe fires per m2 and year in this kind of building: p1."""
    brigade: Factor = 1.0
    """The share that the fire brigade does not stop: p2."""
    detection: Factor = 1.0
    """The share that is left with automatic detection and alarm: p3."""
    sprinklers: Factor = 1.0
    """The share that sprinklers do not stop: p4."""

    @property
    def rate(self) -> float:
        return self.occupancy * self.brigade * self.detection * self.sprinklers


class Hazard(Sampled):
    """The rate of fires times the probability that a response exceeds each level."""

    occurrence: Occurrence
    floor_area: float | None = Field(None, strict=True, gt=0)
    """Of the whole building, in m2, for its own rates."""

    def models(self, study: Study) -> set[str]:
        self.size()
        return super().models(study)

    def step(self, evidence: Evidence, state: Json) -> Step:
        study, rate = evidence.study, self.occurrence.rate
        space = study.space.subspace(self.variables(study))
        x = samples.draw(space, self.size(), self.design, evidence.seed)
        if evidence.may_run and (batch := evidence.missing(self.models(study), x)):
            return Step({"responses": {}, "runs": {}, "warnings": []}, batch)

        observed = self.observe(evidence, x)
        responses = {}
        for text, sample in observed.responses.items():
            responses[text] = found = self.describe(study, text, sample, x)
            found["exceedance"] = [self._exceedance(row) for row in found.pop("thresholds")]
        arrays = self.arrays(study, x, [observed.responses])
        for name, below in (("rate", "cdf"), ("rate_low", "cdf_high"), ("rate_high", "cdf_low")):
            arrays[name] = (rate * (1 - arrays[below])).assign_attrs(units="1/(m2 year)")
        result = {
            "responses": responses,
            "per_m2": rate,
            "per_building": self.floor_area and rate * self.floor_area,
            "floor_area": self.floor_area,
            "design": self.design,
            "samples": self.size(),
            **observed.record,
            "warnings": observed.warnings + sampled.caveats(observed.responses),
        }
        failed = any(sample.failed for sample in observed.responses.values())
        return Step(result, trustworthy=not failed, arrays=arrays)

    def summary(self, result: Json) -> list[str]:
        if not result["responses"]:
            return ["No sample yet"]
        key, where = (
            ("per_building", "in the building") if result["floor_area"] else ("per_m2", "per m2")
        )
        lines = [
            f"{text} exceeds {quantity(row['level'], found['unit'])} at a rate of"
            f" {quantity(row[key])} a year {where} (95 % interval {span(row[f'{key}_interval'])})"
            for text, found in result["responses"].items()
            for row in found["exceedance"]
        ]
        lines.append(f"Fully developed fires: {quantity(result[key])} a year {where}")
        return lines + [sampled.outline(text, found) for text, found in result["responses"].items()]

    def _exceedance(self, below: Json) -> Json:
        share, interval = 1 - below["probability"], [1 - end for end in below["interval"][::-1]]
        row = {"level": below["level"], "probability": share, "interval": interval}
        for key, area in (("per_m2", 1.0), ("per_building", self.floor_area)):
            rate = self.occurrence.rate * (area or 0)
            row[key] = rate * share if area else None
            row[f"{key}_interval"] = [rate * end for end in interval] if area else None
        return row
