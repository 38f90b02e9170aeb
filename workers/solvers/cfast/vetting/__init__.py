"""What CFAST would skip, fill in or take as it stands, in silence.

The rules follow its reader, `input_namelist.f90`, and `pop_table` in `cfast_structures.f90`.
"""

from collections.abc import Iterable

from workers.inputs.errors import InputError
from workers.solvers.cfast.deck import Deck, Finding
from workers.solvers.cfast.vetting import fires, keys, layout, values

_MOST = 10


def vet(deck: Deck) -> list[str]:
    """Raise InputError with a line for each fault, or give warnings."""
    warnings = refuse_skipped(deck)
    deck.verify()
    return warnings + _judged(values.findings(deck))


def refuse_skipped(deck: Deck) -> list[str]:
    """As `vet`, for one run, whose values may lie as far out as its inputs do."""
    deck.require_records()
    return _judged(finding for rules in (layout, keys, fires) for finding in rules.findings(deck))


def _judged(findings: Iterable[Finding]) -> list[str]:
    """A slip that is pasted into many records is said once."""
    refusals, warnings = dict[str, str](), dict[str, str]()
    for finding in findings:
        kept = refusals if isinstance(finding, InputError) else warnings
        kept.setdefault(str(finding).partition(": ")[2], str(finding))
    if refusals:
        raise InputError("\n".join(list(refusals.values())[:_MOST]))
    return list(warnings.values())
