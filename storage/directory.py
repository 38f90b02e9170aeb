"""Where everything lies in a campaign directory, and its format version."""

from dataclasses import dataclass
from pathlib import Path

from storage.files import StoreError, read_json, write_json

FORMAT = 1


@dataclass(frozen=True)
class Directory:
    root: Path

    @classmethod
    def open(cls, path: str | Path) -> "Directory":
        directory = cls(Path(path).absolute())
        if not directory.exists():
            raise StoreError(f"{path} is not a campaign directory")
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
            directory.root.mkdir(parents=True, exist_ok=True)
            if not directory.exists():
                if any(not file.name.startswith(".") for file in directory.root.iterdir()):
                    raise StoreError(f"{path} is not a campaign directory, and is not empty")
                write_json(directory.marker, {"format": FORMAT})
            cls.open(path)
            for folder in (directory.inbox, directory.driver, directory.logs):
                folder.mkdir(exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise StoreError(f"cannot keep a campaign in {path}: {error.strerror}") from None
        return directory

    def exists(self) -> bool:
        return self.marker.is_file()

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

    def arrays(self, identity: str) -> Path:
        return self.root / "analyses" / f"{identity}.arrays"
