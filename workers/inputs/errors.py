"""What can go wrong with users' input and with a run."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_excused: ContextVar[list[str] | None] = ContextVar("excused", default=None)


class InputError(ValueError):
    """Bad input. The message names the file, the key and the cause."""


class SolverError(Exception):
    """A run failed. The message is the solver's own, where it gave one."""


class WillRepeat(SolverError):
    """A failure that another try would meet too, such as a numerical instability or a stall."""


class Interrupted(Exception):
    """A run was stopped from outside. It has not failed, and will be started again."""


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put a file name or a key before each line of any InputError raised inside."""
    excused = _excused.get()
    earlier = len(excused or ())
    try:
        yield
    except InputError as error:
        lines = str(error).splitlines()
        raise InputError(
            "\n".join(line if line.startswith(" ") else f"{place}: {line}" for line in lines)
        ) from None
    if excused:
        excused[earlier:] = [f"{place}: {refusal}" for refusal in excused[earlier:]]


@contextmanager
def excusable() -> Iterator[None]:
    """Around a check that an earlier release did not make. While `excusing`, an InputError is
    noted, and the work goes on after the block."""
    try:
        yield
    except InputError as error:
        if (excused := _excused.get()) is None:
            raise
        excused.append(" ".join(str(error).split()))


@contextmanager
def excusing(on: bool = True) -> Iterator[list[str]]:
    """For the study of a campaign that an earlier release stored. Gives the refusals."""
    excused: list[str] = []
    token = _excused.set(excused if on else None)
    try:
        yield excused
    finally:
        _excused.reset(token)


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones."""
    choices = sorted(known)
    synonyms = {"std": "sd", "stdev": "sd", "sigma": "sd", "min": "lower", "max": "upper"}
    wanted = str(name).lower()
    close = [c for c in choices if c.lower() in (wanted, synonyms.get(wanted))]
    close += difflib.get_close_matches(str(name), choices, n=1)
    if close:
        return f'unknown {what} "{name}". Did you mean "{close[0]}"?'
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    return f'unknown {what} "{name}". ' + (f"Known: {listed}." if choices else "There are none.")
