"""Failure probabilities for fire safety, from adaptive solver campaigns.

The names here are the whole public interface. Each is imported when it is first used.
"""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from typing import Any

_HOMES = {
    "campaign.api": ("run",),
    "campaign.engine": ("failure_probability",),
    "campaign.execution.signals": ("CampaignError",),
    "campaign.stored": ("Campaign", "open"),
    "storage.files": ("StoreError",),
    "workers.errors": ("InputError", "Interrupted", "SolverError"),
    "workers.settings": ("File", "Formula", "Program", "Quantity", "Template", "Text"),
    "workers.solver": ("ClosedForm", "External", "Output", "Run", "numbers"),
}
__all__ = sorted(name for names in _HOMES.values() for name in names if name != "open")


def __getattr__(name: str) -> Any:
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
