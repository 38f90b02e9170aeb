"""The analyses by kind."""

from importlib import import_module
from typing import TYPE_CHECKING

from workers.errors import InputError, unknown

if TYPE_CHECKING:
    from campaign.analyses.base import Analysis

KINDS = {
    "event-tree": "event_tree:EventTree",
    "field": "field:FieldAnalysis",
    "hazard": "hazard:Hazard",
    "reliability": "reliability:Reliability",
    "sampling": "sampling:Sampling",
}


def find(kind: str) -> "type[Analysis]":
    if kind not in KINDS:
        raise InputError(unknown("kind", kind, KINDS))
    module, name = KINDS[kind].split(":")
    return getattr(import_module(f"{__name__}.{module}"), name)
