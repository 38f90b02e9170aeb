"""The solvers by name: the built-in ones, and other packages' through an entry point."""

from importlib.metadata import EntryPoint, entry_points

from workers.inputs.errors import InputError, unknown
from workers.solver import ClosedForm, External, Solver

GROUP = "fire_campaign.solvers"
BUILT_IN = {
    "capacity": "capacity:Capacity",
    "cfast": "cfast.solver:Cfast",
    "command": "command:Command",
    "expression": "expression:Expressions",
    "fds": "fds.solver:Fds",
    "jupedsim": "jupedsim.solver:JuPedSim",
    "parametric": "parametric.solver:Parametric",
    "python": "python.solver:Python",
    "routes": "routes.solver:Routes",
    "zone": "zone.solver:Zone",
}


def find(name: str) -> type[Solver]:
    if name in BUILT_IN:
        return EntryPoint(name, f"{__name__}.{BUILT_IN[name]}", GROUP).load()
    plugins = entry_points(group=GROUP)
    if name not in plugins.names:
        raise InputError(unknown("solver", name, names()))
    try:
        solver = plugins[name].load()
    except Exception as error:
        raise InputError(f'the plug-in "{name}" does not load: {error!r}') from None
    if not (isinstance(solver, type) and issubclass(solver, ClosedForm | External)):
        raise InputError(f'the plug-in "{name}" must derive from ClosedForm or External')
    return solver


def names() -> list[str]:
    return sorted({*BUILT_IN, *entry_points(group=GROUP).names})
