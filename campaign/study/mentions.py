"""The names in a model's settings and templates."""

import re
from collections.abc import Collection

from campaign.study.network import owner
from workers.inputs import templates
from workers.inputs.errors import InputError, at, unknown
from workers.inputs.settings import Formula, Template, Text
from workers.solver import Solver


def taken(
    solver: Solver,
    key: str,
    variables: Collection[str],
    responses: Collection[str],
    models: Collection[str],
) -> dict[str, str]:
    """The responses and outputs among them, as yet without units. Unknown names are refused."""
    found = set(solver.inputs()) & set(responses)
    for place, part in solver.parts():
        if not isinstance(part, Formula | Text | Template):
            continue
        with at(f"{key}.{place}" + (f": {part.path}" if isinstance(part, Template) else "")):
            names = set(part.names) - {*variables, *responses}
            if not isinstance(part, Formula):
                _check_words(part.text, variables)
                roots = names & set(models)
                names = (names - roots).union(*(templates.paths_from(part.text, r) for r in roots))
            for name in sorted(names):
                if not owner(name):
                    raise InputError(unknown("variable", name, [*variables, *responses]))
                if owner(name) not in models:
                    raise InputError(unknown("model", owner(name), models))
            found |= names
    return dict.fromkeys(sorted(found), "")


def _check_words(text: str, variables: Collection[str]) -> None:
    for name in sorted(templates.RESERVED.intersection(variables)):
        if re.search(rf"{{[{{%].*\b{name}\b", text):
            raise InputError(f'"{name}" is a word of the template language. Rename that variable')
