"""A campaign directory, opened for reading."""

import json
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from campaign.study import columns
from storage import staleness, studies
from storage.directory import FORMAT, Directory
from storage.files import StoreError
from storage.state import Activity, State
from workers.inputs.errors import InputError, unknown

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from campaign.study.study import Study


class Campaign:
    """Finished or not. Nothing here changes its runs or its results."""

    def __init__(self, directory: str | Path) -> None:
        self._directory = Directory.open(directory)

    @property
    def directory(self) -> Path:
        return self._directory.root

    @property
    def results(self) -> dict[str, Any]:
        """As `campaign results --json` prints them."""
        state = State.load(self._directory)
        analyses = state.results()
        trustworthy = bool(analyses) and all(r.get("trustworthy") for r in analyses.values())
        return {
            "name": state.name,
            "trustworthy": trustworthy,
            "warnings": self._warnings(state),
            "overrides": studies.overrides(self._directory),
            "tables": state.tables,
            "analyses": analyses,
        }

    @property
    def status(self) -> dict[str, Any]:
        """As `campaign status --json` prints it."""
        from campaign.monitor.status import status

        return status(self._directory) | {
            "warnings": self._caveats(),
            "overrides": studies.overrides(self._directory),
        }

    @cached_property
    def study(self) -> "Study":
        """The campaign's own copy, validated. For use within this package."""
        from campaign.analyses.catalogue import reload

        return reload(studies.load(self._directory))

    @property
    def provenance(self) -> dict[str, Any]:
        """Software versions, seed, the SHA-256 of each file, and core-hours."""
        from storage import store

        state, copy = State.load(self._directory), studies.load(self._directory)
        versions = {
            label: sorted(
                set(store.columns(self._directory, group, "solver_version")[0].tolist()) - {""}
            )
            for label, group in state.groups.items()
        }
        return {
            "format": FORMAT,
            "software": state.software,
            "solvers": versions,
            "seed": self.study.seed,
            "files": copy.hashes(),
            "overrides": list(copy.overrides),
            "core_hours": self.status["core_hours"],
        }

    def runs(self, model: str, scenario: str | None = None) -> "xr.Dataset":
        """Every run of the model's current definition, read lazily. `status` is 1 if it is done."""
        from campaign.driver.rounds import reader
        from storage.store import with_texts

        found = self.study.model(model, scenario)
        if found.inline:
            raise InputError(f"{model} is evaluated inline, so it has no stored runs")
        return with_texts(reader(self._directory)(found))

    def arrays(self, analysis: str) -> "xr.Dataset":
        """An analysis's samples, curves and maps."""
        from storage import arrays

        if analysis not in (known := State.load(self._directory).analyses):
            raise InputError(unknown("analysis", analysis, known))
        return arrays.load(self._directory, known[analysis].identity)

    def what_if(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Each analysis's result with some keys of the study changed, from the stored runs alone.

        For example, `{"variables.occupants.mean": 250}`.
        """
        from campaign.analyses.catalogue import reload
        from campaign.analyses.evidence import Evidence
        from campaign.driver import rounds

        study = reload(studies.load(self._directory), as_overrides(changes))
        results: dict[str, Any] = {}
        evidence = Evidence(study, rounds.reader(self._directory), may_run=False, results=results)
        for name in study.analyses:
            results[name] = rounds.advance(evidence, name, {}).result
            results[name]["warnings"] += [*(study.objections or study.warnings), *self._misread()]
        return results

    def summary(self) -> str:
        """The results as `campaign results` prints them."""
        state = State.load(self._directory)
        lines = [state.name, *(f"  Warning: {warning}" for warning in self._warnings(state))]
        lines += [f"  With --set {setting}" for setting in studies.overrides(self._directory)]
        lines += [f"  {name}: {columns.in_words(read)}" for name, read in state.tables.items()]
        if Activity.load(self._directory).state != "finished":
            lines.append("  The campaign has not finished, so these figures are provisional.")
        for name, record in state.analyses.items():
            headline, *details = record.summary or ["no result yet"]
            lines += ["", f"{name}: {headline}", *(f"  {line}" for line in details)]
            lines += [f"  Warning: {warning}" for warning in record.result.get("warnings", ())]
            if not record.result.get("trustworthy"):
                lines.append("  DO NOT RELY ON THIS RESULT.")
        return "\n".join(lines)

    def report(self) -> Path:
        """Write `report.html` into the directory."""
        from campaign.report.page import write_report

        return write_report(self)

    @property
    def figures(self) -> Mapping[str, "Figure"]:
        """The report's matplotlib figures by name, each drawn when it is asked for."""
        from campaign.report.page import figures

        return figures(self)

    def export(self, folder: str | Path | None = None) -> list[Path]:
        """Write the runs and the results as CSV and NetCDF, by default into `export/`."""
        from campaign.report.export import export

        return export(self, Path(folder) if folder else None)

    def _warnings(self, state: State) -> list[str]:
        return list(dict.fromkeys([*self._caveats(), *state.warnings]))

    def _caveats(self) -> list[str]:
        """What has changed since the results were made: the study's files, or this program."""
        return [*staleness.warnings(self._directory), *self._objections, *self._misread()]

    def _misread(self) -> list[str]:
        with suppress(InputError, StoreError):
            if studies.is_outdated(self._directory):
                from campaign.driver.edits.folders import still_misread

                return still_misread(self._directory, self.study)
        return []

    @cached_property
    def _objections(self) -> tuple[str, ...]:
        """Results can be read even where the study cannot be, as for want of a plug-in."""
        with suppress(InputError, StoreError):
            if studies.is_outdated(self._directory):
                return self.study.objections
        return ()

    def __repr__(self) -> str:
        return f"Campaign({str(self.directory)!r})"


def open(directory: str | Path) -> Campaign:
    """Open a campaign for reading, even while it runs."""
    return Campaign(directory)


def as_overrides(changes: Mapping[str, Any]) -> list[str]:
    """As `--set` takes them."""

    def toml(value: Any) -> str:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping):
            return "{" + ", ".join(f"{toml(k)} = {toml(v)}" for k, v in value.items()) + "}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(toml, value))}]"
        return json.dumps(value, ensure_ascii=False, default=str)

    return [f"{key}={toml(value)}" for key, value in changes.items()]
