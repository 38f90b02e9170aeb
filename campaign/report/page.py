"""The order of the report's sections, its verdict, and the page itself."""

import base64
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from campaign.analyses import catalogue
from campaign.figures import drawing, words
from campaign.figures.blocks import Block, Facts, Finding, Picture, Section, Subject, Table, stated
from campaign.figures.reader import Reader
from campaign.report import inputs, model_error, runs
from campaign.study.study import Json
from workers.inputs.errors import InputError, unknown

_UNFINISHED = {
    "queued": "is waiting in a queue",
    "running": "is still running",
    "stopped": "was stopped",
    "interrupted": "was interrupted",
    "failed": "ended with an error",
}
_LIMITS = (
    "Every figure is conditional on the models, distributions and criteria stated in this report."
    " The intervals cover the error of the calculation: sampling, surrogates, and censored or"
    " failed runs. They do not cover an input distribution that is wrong, nor the difference"
    " between a model and a real fire, unless a finding says that a variable allows for it.",
    "A probability in a fire is not an annual risk, and only an annual figure can be compared with"
    " an annual target. That a calculation is complete does not mean that a design is acceptable.",
)


@dataclass(frozen=True)
class _Verdict:
    name: str
    scenario: str
    finding: Finding | None
    trustworthy: bool
    caveats: Sequence[str]
    model_error: str


def write_report(campaign: Reader) -> Path:
    """Write `report.html` into the campaign's directory, and give its path."""
    results, status = campaign.results, campaign.status
    subjects = _subjects(campaign, results)
    verdicts = list(map(_verdict, subjects))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    source, style = ((files(__package__) / n).read_text("utf-8") for n in ("page.html", "page.css"))
    page = environment.from_string(source).render(
        study=campaign.study,
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        alerts=_alerts(verdicts, status),
        notes=_notes(results, status),
        verdicts=verdicts,
        finished=status["state"] == "finished",
        sections=_sections(campaign, subjects, status),
        style=style,
        image=_image,
        numbers={"table": itertools.count(1), "picture": itertools.count(1)},
        next=next,
    )
    path = campaign.directory / "report.html"
    try:
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return path


class _Figures(Mapping[str, Figure]):
    def __init__(self, pictures: Mapping[str, Picture]) -> None:
        self._pictures = pictures

    def __getitem__(self, name: str) -> Figure:
        if name not in self._pictures:
            raise KeyError(unknown("figure", name, self._pictures))
        return drawing.drawn(self._pictures[name])

    def __contains__(self, name: object) -> bool:
        return name in self._pictures

    def __iter__(self) -> Iterator[str]:
        return iter(self._pictures)

    def __len__(self) -> int:
        return len(self._pictures)

    def __repr__(self) -> str:
        return f"<figures: {', '.join(self)}>"


def figures(campaign: Reader) -> Mapping[str, Figure]:
    """The report's figures by name. Each is drawn anew when it is asked for."""
    sections = _sections(campaign, _subjects(campaign, campaign.results), campaign.status)
    return _Figures(
        {
            f"{section.analysis}/{block.name}".lstrip("/"): block
            for section in sections
            for block in section.blocks
            if isinstance(block, Picture)
        }
    )


def _subjects(campaign: Reader, results: Json) -> list[Subject]:
    """Those that draw on others come first, as they are the study's conclusion."""
    analyses = campaign.study.analyses
    names = sorted(analyses, key=lambda name: not analyses[name].needs())
    return [Subject(campaign, name, results["analyses"].get(name, {})) for name in names]


def _verdict(subject: Subject) -> _Verdict:
    scenario, result = subject.settings.scenario, subject.result
    if scenario:
        described = subject.study.document["scenarios"][scenario].get("description", "")
        scenario = f"Scenario {scenario}. {described}".strip()
    finding = catalogue.section(subject.kind).finding(subject)
    trustworthy = bool(finding and result.get("trustworthy"))
    caveats = [*result.get("warnings", ()), *(finding.caveats if finding else ())]
    return _Verdict(
        subject.name,
        scenario or "",
        finding,
        trustworthy,
        caveats,
        model_error.statement(subject.study, subject.settings),
    )


def _alerts(verdicts: Sequence[_Verdict], status: Json) -> list[str]:
    """What the reader must know before any number."""
    alerts = []
    if status["state"] != "finished":
        alerts.append(f"This campaign {_UNFINISHED[status['state']]}, and has not finished.")
        alerts += [status["message"]] * (status["state"] == "failed" and bool(status["message"]))
    if doubtful := [verdict.name for verdict in verdicts if not verdict.trustworthy]:
        alerts.append(f"Do not rely on the result of {words.listed(doubtful)}.")
    return alerts


def _notes(results: Json, status: Json) -> list[str]:
    failed = [
        f"{words.count(counts['failed'], 'run')} of {label} failed. The causes are under Runs."
        for label, counts in status["models"].items()
        if counts["failed"]
    ]
    return [*failed, *results["warnings"]]


def _sections(campaign: Reader, subjects: Sequence[Subject], status: Json) -> list[Section]:
    sections = [
        Section("Inputs, models and criteria", list(inputs.blocks(campaign.study))),
        Section("Runs", list(runs.blocks(campaign, status))),
    ]
    for subject in subjects:
        kind = catalogue.section(subject.kind)
        blocks = list(kind.blocks(subject)) if kind.finding(subject) else ["There is no result."]
        settings = {k: v for k, v in stated(subject.settings).items() if not k.endswith(".sweep")}
        title = f"{subject.name}: {kind.TITLE}"
        sections.append(Section(title, [*blocks, Facts("Settings", settings)], subject.name))
    return [
        *sections,
        Section("Limits of this assessment", _LIMITS),
        Section("Provenance", list(_provenance(campaign.provenance, status))),
    ]


def _provenance(record: Json, status: Json) -> Iterator[Block]:
    facts = {
        "State": f"{status['state']}, after {words.count(status['round'], 'round')}",
        "Seed": str(record["seed"]),
        "Core-hours of solver runs": words.number(record["core_hours"]),
        "Store format": str(record["format"]),
    }
    facts |= {f"Solver of {label}": ", ".join(v) for label, v in record["solvers"].items() if v}
    yield Facts("", facts | record["software"])
    if record["overrides"]:
        rows = [[setting] for setting in record["overrides"]]
        yield Table("Changes made to the study file when it was run.", ["Setting"], rows)
    caption = "The study's files. The campaign's directory holds a copy of each."
    yield Table(caption, ["File", "SHA-256"], list(record["files"].items()), texts=2)


def _image(picture: Picture) -> str:
    """As an image, so that nothing in a figure can act on the page."""
    metadata = {"Date": None, "Creator": None}
    svg = drawing.saved(drawing.drawn(picture), format="svg", dpi=200, metadata=metadata)
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
