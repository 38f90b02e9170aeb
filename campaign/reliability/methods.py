"""The reliability methods by name. Each has its `Options` and its `step`."""

from types import ModuleType

from campaign.reliability import monte_carlo
from campaign.reliability.kriging import method as kriging
from campaign.reliability.mls import method as mls

METHODS: dict[str, ModuleType] = {"kriging": kriging, "mls": mls, "monte-carlo": monte_carlo}
