"""The `campaign` command. Each command imports what it needs, so that `--help` is quick."""

import atexit
import gc
import json
import os
import shlex
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from workers.inputs.errors import InputError, unknown

if TYPE_CHECKING:
    from campaign.stored import Campaign

app = typer.Typer(
    help="The probability that a fire traps people, from a few dozen solver runs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
EXAMPLES = Path(__file__).parent / "examples"

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
Folder = Annotated[Path, typer.Argument(metavar="D", help="The campaign directory.")]
Place = Annotated[
    Path | None, typer.Option("--dir", help="The campaign directory. [default: STUDY.campaign]")
]
ProfileName = Annotated[
    str | None, typer.Option("--profile", help="local, slurm, pbs, torque, or a TOML file.")
]
Workers = Annotated[int | None, typer.Option(help="The most worker jobs at once.")]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a study key.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.command()
def init(
    example: Annotated[str | None, typer.Argument()] = None,
    folder: Annotated[Path | None, typer.Argument()] = None,
) -> None:
    """Copy a shipped example, or list them."""
    studies = {path.parent.name: path for path in sorted(EXAMPLES.glob("*/study.toml"))}
    if example is None:
        for name, path in studies.items():
            print(f"{name:<15}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
        return
    if example not in studies:
        raise InputError(unknown("example", example, studies))
    source, folder = EXAMPLES / example, folder or Path(example)
    for path in source.iterdir():
        if (folder / path.name).exists():
            raise InputError(f"{folder / path.name} already exists. Choose another folder")
    skipped = shutil.ignore_patterns("__pycache__", "*.campaign")
    shutil.copytree(
        source, folder, ignore=skipped, copy_function=shutil.copyfile, dirs_exist_ok=True
    )
    print(f"Copied to {folder}. Next: cd {shlex.quote(str(folder))} && campaign run study.toml")


@app.command()
def check(
    study: StudyFile,
    profile: ProfileName = None,
    overrides: Overrides = None,
    decks: Annotated[Path | None, typer.Option(help="Keep the rendered decks here.")] = None,
    place: Place = None,
) -> None:
    """Validate everything and say what would run. Starts no campaign."""
    from campaign.driver import plan, profiles

    print(plan.describe(study, overrides or (), profiles.choose(profile), decks, place))


@app.command()
def run(
    study: StudyFile,
    place: Place = None,
    profile: ProfileName = None,
    workers: Workers = None,
    overrides: Overrides = None,
    no_new_runs: Annotated[
        bool, typer.Option("--no-new-runs", help="Analyse only what is stored.")
    ] = False,
) -> None:
    """Start a campaign, or continue the one in its directory."""
    from campaign import api
    from campaign.driver import profiles
    from campaign.monitor import progress

    chosen = profiles.choose(profile, workers, api.directory_for(study, place))
    if chosen.settings.scheduler == "local":  # Only a cluster is kept, to spare its login node.
        chosen = profiles.choose(profile, workers)
    elif profile is None:
        print(f"Using {chosen.name}, as last time. To run here instead, add --profile local.")
    new_runs = not no_new_runs
    with (
        api.started(study, place, chosen, overrides or (), progress.shown(), new_runs) as driver,
        _resumable(driver.directory.root),
    ):
        driver.drive(new_runs)
    _conclude(_open(driver.directory.root))


@app.command()
def resume(folder: Folder, profile: ProfileName = None, workers: Workers = None) -> None:
    """Continue from the directory alone."""
    from campaign.driver.resuming import resumed
    from campaign.monitor import progress

    with resumed(folder, profile, workers, progress.shown()) as driver, _resumable(folder):
        driver.drive()
    _conclude(_open(folder))


@app.command()
def retry(folder: Folder, profile: ProfileName = None, workers: Workers = None) -> None:
    """Make the failed runs again, and continue."""
    from campaign.driver.resuming import resumed
    from campaign.monitor import progress

    with resumed(folder, profile, workers, progress.shown()) as driver, _resumable(folder):
        print(f"Failed runs to make again: {driver.retry()}", flush=True)
        driver.drive()
    _conclude(_open(folder))


@app.command()
def submit(
    study: StudyFile,
    profile: ProfileName,
    place: Place = None,
    workers: Workers = None,
    overrides: Overrides = None,
) -> None:
    """Run the driver itself as a batch job, so that you can log out."""
    from campaign import api
    from campaign.driver import chain, profiles
    from campaign.monitor import progress

    chosen = profiles.choose(profile, workers)
    if chosen.settings.scheduler not in ("slurm", "pbs", "torque"):
        raise InputError(
            f"{profile}: scheduler: submit needs slurm, pbs or torque. Use run instead"
        )
    with api.started(
        study, place, chosen, overrides or (), progress.Lines(), submitted=True
    ) as driver:
        job, jobs = chain.submit(driver)
    print(f"The driver is job {job.id}. Its output goes to {jobs.log(job.name)}")
    print(f"Watch it with: campaign status --watch {shlex.quote(str(driver.directory.root))}")


@app.command(hidden=True)
def serve(folder: Folder, job: str) -> None:
    """What a submitted driver's job runs."""
    from campaign.driver import chain

    if chain.serve(str(folder), job):
        _conclude(_open(folder))


@app.command()
def status(
    folder: Folder,
    as_json: AsJson = False,
    watch: Annotated[bool, typer.Option("--watch", help="Go on until the campaign ends.")] = False,
) -> None:
    """Show the runs by state, the failures by cause and the time used."""
    from campaign.monitor.status import describe

    opened, last = _open(folder), ""
    while True:
        report = opened.status
        text = json.dumps(report, allow_nan=False) if as_json else describe(report)
        if text != last:
            print("\033[H\033[J" * (watch and sys.stdout.isatty()) + (last := text), flush=True)
        if not watch or report["state"] not in ("queued", "running"):
            return
        time.sleep(2 if report["state"] == "running" else 10)


@app.command()
def stop(folder: Folder) -> None:
    """Stop cleanly: no job or solver stays, and runs that can will checkpoint."""
    from campaign import api
    from campaign.monitor import progress

    api.stop(folder, progress.Lines())
    state = _open(folder).status["state"]
    going_on = f" Go on with: campaign resume {shlex.quote(str(folder))}" * (state != "finished")
    print(f"The campaign has {state}, and nothing of it is running.{going_on}")


@app.command("import")
def import_(
    study: StudyFile,
    model: str,
    table: Annotated[Path, typer.Argument(help="CSV with `folder` and a column for each input.")],
    place: Place = None,
    scenario: Annotated[str | None, typer.Option(help="The scenario that the runs are of.")] = None,
    overrides: Overrides = None,
    trust: Annotated[
        bool, typer.Option("--trust", help="Also take runs whose decks differ from the study's.")
    ] = False,
    whole: Annotated[
        bool, typer.Option("--replace", help="Drop imported runs that the table does not list.")
    ] = False,
) -> None:
    """Take in solver runs that were made elsewhere."""
    from campaign import api
    from campaign.monitor import progress

    shown = progress.Lines()
    api.import_runs(study, model, table, place, scenario, overrides or (), shown, trust, whole)


@app.command()
def results(folder: Folder, as_json: AsJson = False) -> None:
    """Print the results. The status is 3 if they cannot be relied on."""
    opened = _open(folder)
    print(json.dumps(opened.results, indent=2, allow_nan=False) if as_json else opened.summary())
    raise typer.Exit(0 if opened.results["trustworthy"] else 3)


@app.command()
def report(folder: Folder) -> None:
    """Write D/report.html, one self-contained page."""
    print(_open(folder).report())


@app.command()
def export(
    folder: Folder, to: Annotated[Path | None, typer.Option(help="[default: D/export]")] = None
) -> None:
    """Write the runs and results as CSV and NetCDF."""
    print(*_open(folder).export(to), sep="\n")


@app.command("profile")
def show_profile(name: Annotated[str, typer.Argument(help="local, slurm, pbs or torque.")]) -> None:
    """Print a shipped profile, to copy and edit."""
    from cluster_profiles.profile import SHIPPED

    if name not in SHIPPED:
        raise InputError(unknown("profile", name, SHIPPED))
    print(SHIPPED[name].read_text(encoding="utf-8"), end="")


@app.command()
def schema() -> None:
    """Print the JSON Schema of the study file, for an editor's completion."""
    from campaign.analyses.schema import json_schema

    print(json.dumps(json_schema(), indent=2))


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("fire-campaign"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False,
) -> None:
    pass


def _open(folder: Path) -> "Campaign":
    from campaign.stored import Campaign

    return Campaign(folder)


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        place = shlex.quote(os.path.relpath(folder))
        print(f"Interrupted. Go on with: campaign resume {place}", file=sys.stderr)
        raise


def _conclude(done: "Campaign") -> None:
    print(f"\n{done.summary()}\n")
    print(f"For a report: campaign report {shlex.quote(os.path.relpath(done.directory))}")
    raise typer.Exit(0 if done.results["trustworthy"] else 3)


def main() -> None:
    """Status 0: done and trustworthy; 2: bad input; 3: no trustworthy answer; 130: interrupted."""
    from campaign.driver.signals import CampaignError, RunsFailed
    from storage.files import StoreError

    gc.set_threshold(20_000)  # Searching the libraries' objects for garbage, as they are imported
    atexit.register(gc.freeze)  # and again at exit, would take a third of a short command's time.
    os.umask(os.umask(0o022) | 0o022)  # Nobody else may change a campaign or its job scripts.
    streams: list[Any] = [sys.stdout, sys.stderr]
    for stream in streams:
        stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="campaign")
    except (InputError, StoreError, CampaignError, OSError) as error:
        print(error, file=sys.stderr)
        bad_input = isinstance(error, InputError | StoreError)
        sys.exit(2 if bad_input else 3 if isinstance(error, RunsFailed) else 1)
