"""What a report or an export may ask of a stored campaign."""

from pathlib import Path
from typing import Protocol

import xarray as xr

from campaign.study.study import Json, Study


class Reader(Protocol):
    @property
    def directory(self) -> Path: ...

    @property
    def study(self) -> Study: ...

    @property
    def results(self) -> Json: ...

    @property
    def status(self) -> Json: ...

    @property
    def provenance(self) -> Json: ...

    def runs(self, model: str, scenario: str | None = None) -> xr.Dataset: ...

    def arrays(self, analysis: str) -> xr.Dataset: ...
