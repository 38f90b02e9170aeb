"""Failure probabilities for fire safety, from adaptive solver campaigns.

The names here are the whole public interface. Each is imported when it is first used.
"""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import TYPE_CHECKING

__all__ = [
    "Campaign", "CampaignError", "ClosedForm", "External", "File", "Formula", "InputError",
    "Interrupted", "Output", "Program", "Quantity", "Run", "SolverError", "StoreError", "Template",
    "Text", "failure_probability", "numbers", "run",
]  # fmt: skip
"""Without `open`, which would hide the built-in one."""

_HOMES = {
    "campaign.analyses.reliability.function": ("failure_probability",),
    "campaign.api": ("run",),
    "campaign.driver.signals": ("CampaignError",),
    "campaign.stored": ("Campaign", "open"),
    "storage.files": ("StoreError",),
    "workers.inputs.errors": ("InputError", "Interrupted", "SolverError"),
    "workers.inputs.settings": ("File", "Formula", "Program", "Quantity", "Template", "Text"),
    "workers.solver": ("ClosedForm", "External", "Output", "Run", "numbers"),
}

if TYPE_CHECKING:
    from campaign.analyses.reliability.function import failure_probability
    from campaign.api import run
    from campaign.driver.signals import CampaignError
    from campaign.stored import Campaign
    from campaign.stored import open as open
    from storage.files import StoreError
    from workers.inputs.errors import InputError, Interrupted, SolverError
    from workers.inputs.settings import File, Formula, Program, Quantity, Template, Text
    from workers.solver import ClosedForm, External, Output, Run, numbers
else:  # A type checker that saw this would take any misspelt name for a real one.

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(home), name)
        raise AttributeError(f"module 'campaign' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "open"]


def _load_siblings() -> None:
    """A user's own `storage.py` or `workers/` beside their script must not stand in for ours."""
    for name in ("storage", "workers", "cluster_profiles"):
        spec = PathFinder.find_spec(name, [str(Path(__file__).parents[1])])
        if spec is None or spec.loader is None:
            continue
        if name not in sys.modules:
            sys.modules[name] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[name])
        elif (
            Path(getattr(sys.modules[name], "__file__", None) or "").resolve()
            != Path(str(spec.origin)).resolve()
        ):
            raise ImportError(
                f"fire-campaign has a package {name}, but yours was imported. Rename it"
            )


_load_siblings()
