"""What was read of a table's column, in words. Light enough for commands that load no study."""

from collections.abc import Mapping
from typing import Any


def in_words(record: Mapping[str, Any]) -> str:
    span = f"{record['min']:g} to {record['max']:g} {record['unit']}".strip()
    converted = f", converted from {record['converted_from']}" * bool(record["converted_from"])
    return f"{record['count']:,} values of {record['file']}, from {span}{converted}"
