"""Where everything lies in a campaign directory, and its format version."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from storage import files
from storage.fence import Fence, discard
from storage.files import StoreError, read_json

FORMAT = 1


@dataclass(frozen=True)
class Directory:
    root: Path
    fence: Fence | None = field(default=None, compare=False)
    """That of the lock or the claim under which changes are made."""

    @classmethod
    def open(cls, path: str | Path) -> "Directory":
        directory = cls(Path(path).absolute())
        if not directory.exists():
            raise StoreError(f"{path} is not a campaign directory{_hint(Path(path))}")
        version = read_json(directory.marker, {}).get("format")
        if version != FORMAT:
            raise StoreError(
                f"{path} has format {version}, but this release reads format {FORMAT}."
                " Upgrade fire-campaign"
            )
        return directory

    @classmethod
    def create(cls, path: str | Path) -> "Directory":
        """Open a campaign, or begin one in a new or empty folder."""
        directory = cls(Path(path).absolute())
        try:
            files.patiently(directory.root.mkdir, parents=True, exist_ok=True)
            if not directory.exists():
                if files.matching(directory.root, "[!.]*"):
                    raise StoreError(f"{path} is not a campaign directory, and is not empty")
                directory.write_json(directory.marker, {"format": FORMAT})
            cls.open(path)
            for folder in (directory.inbox, directory.driver, directory.logs):
                files.patiently(folder.mkdir, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise StoreError(f"cannot keep a campaign in {path}: {error.strerror}") from None
        return directory

    def exists(self) -> bool:
        return files.patiently(self.marker.is_file)

    def write(self, path: Path, data: bytes, sync: bool = True) -> None:
        if self.fence:
            self.fence.write(path, data, sync)
        else:
            files.patiently(path.parent.mkdir, parents=True, exist_ok=True)
            files.write(path, data, sync=sync)

    def write_json(self, path: Path, value: Any) -> None:
        self.write(path, files.as_json(value))

    def remove(self, path: Path) -> bool:
        """A file or a folder. False if there was none."""
        if self.fence:
            return self.fence.remove(path)
        found = files.exists(path)
        discard(path)
        return found

    def has_reports(self) -> bool:
        return files.exists(self.root / "report.html") or files.exists(self.root / "export")

    def remove_reports(self) -> None:
        """The report and the export, which must not stay beside other results than their own."""
        exported = (
            "results.csv",
            "runs-*.csv",
            "runs-*.nc",
            "series-*.csv",
            "analysis-*.csv",
            "analysis-*.nc",
        )
        self.remove(self.root / "report.html")
        for path in [p for name in exported for p in files.matching(self.root / "export", name)]:
            self.remove(path)

    @property
    def marker(self) -> Path:
        return self.root / "campaign.json"

    @property
    def zarr(self) -> Path:
        return self.root / "results.zarr"

    @property
    def state(self) -> Path:
        """The round, and each analysis's state, batch and result."""
        return self.root / "state.json"

    @property
    def studies(self) -> Path:
        return self.root / "study"

    @property
    def inbox(self) -> Path:
        """Tasks in flight, and results that are not in Zarr yet."""
        return self.root / "inbox"

    @property
    def logs(self) -> Path:
        """Each job's script and output."""
        return self.root / "jobs"

    @property
    def driver(self) -> Path:
        """What concerns the execution alone: the lock, the profile, keys and job ids."""
        return self.root / "driver"

    @property
    def activity(self) -> Path:
        return self.driver / "activity.json"

    @property
    def profile(self) -> Path:
        return self.driver / "profile.json"

    @property
    def stop(self) -> Path:
        """While this file exists, the driver and all runs are to stop."""
        return self.driver / "stop"

    def run(self, group: str, key: str) -> Path:
        return self.root / "runs" / group / key

    def attempt(self, group: str, key: str, task: str) -> Path:
        """Where a run's files are while this task is making it."""
        return self.root / "runs" / group / f"{key}.{task}"

    def arrays(self, identity: str) -> Path:
        return self.root / "analyses" / f"{identity}.arrays"


def _hint(path: Path) -> str:
    """For a study file, or the folder that holds a campaign, in the place of that campaign."""
    near = [directory_for(path, None).root] if path.is_file() else sorted(path.glob("*.campaign"))
    for folder in near:
        if Directory(folder).exists():
            return f". Did you mean {folder}?"
    return f". Start one with: campaign run {path}" * (path.suffix == ".toml" and path.is_file())


def directory_for(study: Path, place: str | Path | None) -> Directory:
    return Directory(Path(place or study.parent / f"{study.stem}.campaign"))
