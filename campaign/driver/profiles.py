"""Find a profile, and keep it with the campaign."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from campaign.study import documents
from cluster_profiles.profile import SHIPPED, Profile
from storage.directory import Directory
from storage.files import read_json
from workers.inputs import limits
from workers.inputs.errors import InputError, at, unknown
from workers.inputs.text import read_bytes


@dataclass(frozen=True)
class ChosenProfile:
    name: str
    document: dict[str, Any]
    settings: Profile

    def save(self, directory: Directory) -> None:
        directory.write_json(directory.profile, {"name": self.name, "document": self.document})


def choose(
    profile: str | Path | None, workers: int | None = None, directory: Directory | None = None
) -> ChosenProfile:
    """A shipped name or a file. With neither, the one that the campaign last used, or `local`."""
    saved = read_json(directory.profile, None) if directory and profile is None else None
    if saved:
        name, document = saved["name"], saved["document"]
    else:
        name = str(profile or "local")
        if name not in SHIPPED and not Path(name).exists() and not Path(name).suffix:
            raise InputError(
                f"{unknown('profile', name, SHIPPED)} A profile can also be a TOML file."
            )
        data = read_bytes(SHIPPED.get(name, Path(name)), limits.STUDY_BYTES)
        with at(name):
            document = documents.parse(data)
    if workers is not None:
        if workers < 1:
            raise InputError("--workers: must be at least 1")
        document = document | {"max_jobs": workers}
    with at(name):
        return ChosenProfile(name, document, documents.validate(Profile, document))
