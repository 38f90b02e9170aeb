"""Variables with a few values or only one, which may be texts."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    PlainValidator,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    WithJsonSchema,
    model_serializer,
    model_validator,
)

from campaign.reliability.space import Steps
from campaign.study.variable import Real, Value, Variable
from workers.inputs import limits, units
from workers.inputs.codes import code
from workers.inputs.errors import InputError, at, unknown
from workers.inputs.expressions import DECIMAL_POINT
from workers.inputs.observations import read_observations, read_texts
from workers.inputs.settings import File, Origin, in_unit

_ROUNDING = 1.5e-3
"""How far probabilities may sum from one: three thirds may be written as 0.333."""
_LONGEST = 200
_LISTED = 60


def _value(value: Any) -> Value:
    if isinstance(value, bool):
        raise InputError(f"write {int(value)} for {str(value).lower()}")
    if isinstance(value, int | float) and abs(value) < 1e308:
        return float(f"{value:.12g}") + 0.0  # As a run's key has it.
    if not isinstance(value, str):
        raise InputError(f"must be a finite number or a text, not {repr(value)[:80]}")
    if not (value.strip() and value.isprintable() and len(value) <= _LONGEST):
        raise InputError(f"a text must be one line of 1 to {_LONGEST} characters")
    if re.fullmatch(r"-?\d+,\d+", value):
        raise InputError(f'"{value}" is a text. {DECIMAL_POINT}, and without quotes')
    return value


Level = Annotated[Value, PlainValidator(_value), WithJsonSchema({"type": ["number", "string"]})]
Probability = Annotated[Real, Field(ge=0, le=1)]


class Listed(Variable):
    """A variable whose values can be listed."""

    def chances(self) -> Mapping[Value, float]:
        """Each value with its probability, which may be 0, in the order in which it was given."""
        raise NotImplementedError

    @property
    def texts(self) -> dict[float, str]:
        return self._texts

    @cached_property
    def _texts(self) -> dict[float, str]:
        return {code(value): value for value in self.chances() if isinstance(value, str)}

    @property
    def constant(self) -> float | None:
        levels = self.marginal().levels
        return float(levels[0]) if len(levels) == 1 else None

    def marginal(self) -> Steps:
        """Sorted, so that the order in which they are written changes no draw."""
        values, shares = zip(*sorted((v, p) for v, p in self.chances().items() if p), strict=True)
        levels = [code(value) if isinstance(value, str) else value for value in values]
        return Steps(np.array(levels, float), np.array(shares) / math.fsum(shares), not self.texts)

    def shown(self, value: Value) -> Value:
        if isinstance(value, str):
            return value
        if texts := self.texts:
            return texts.get(value, f"#{value:.0f}")
        return int(value) if value % 1 == 0 and abs(value) < 1e15 else float(value)

    def held_at(self, value: Value) -> float:
        if not self.texts:
            return super().held_at(value)
        if not isinstance(value, str):
            raise InputError(f"must be a text in quotes, not {value:g}")
        if value not in self.chances():
            raise InputError(unknown("value", value, self.texts.values()))
        return code(value)

    @model_validator(mode="before")
    @classmethod
    def _in_its_unit(cls, table: Any) -> Any:
        """A value may be an amount, such as `"2 min"`, if the variable has a unit."""
        if not (isinstance(table, Mapping) and (unit := str(table.get("unit", "")))):
            return table
        table = dict(table)
        if isinstance(table.get("values"), list):
            table["values"] = [in_unit(unit, value) for value in table["values"]]
        if "value" in table:
            table["value"] = in_unit(unit, table["value"])
        return table

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        values, texts = list(self.chances()), list(self.texts.values())
        if len(values) > limits.LEVELS:
            raise InputError(
                f"it has {len(values):,} values, and the limit is {limits.LEVELS:,}."
                ' For measurements, use distribution = "empirical"'
            )
        if texts and len(texts) < len(values):
            raise InputError(
                f'the values must be all numbers or all texts, but "{texts[0]}" is a text'
            )
        if texts and self.unit:
            raise InputError(f'"{texts[0]}" is a text, and so has no unit')
        amounts = [units.split_amount(text) for text in texts]
        if amounts and all(
            found and " " in t and units.is_unit(found[1])
            for found, t in zip(amounts, texts, strict=True)
        ):
            raise InputError(
                f'"{texts[0]}" has a unit, so add unit = "{texts[0].partition(" ")[2]}"'
            )
        return self


class Constant(Listed):
    """One value. `width = 1.2` is short for it."""

    value: Level

    def chances(self) -> Mapping[Value, float]:
        return {self.value: 1.0}


class Bernoulli(Listed):
    """Yes or no, as 1 or 0."""

    probability: Probability
    """Of 1."""

    def chances(self) -> Mapping[Value, float]:
        return {0.0: 1 - self.probability, 1.0: self.probability}

    def held_at(self, value: Value) -> float:
        if value not in (0, 1):
            raise InputError(f"must be 0 or 1, not {value!r}")
        return float(value)


class Discrete(Listed):
    """One of some numbers, or of some texts."""

    values: list[Level] | None = Field(None, min_length=1)
    probabilities: list[Probability] | None = None
    """One for each value. Without them, the values are equally likely."""
    file: File | None = None
    """CSV or .xlsx. Each value is as likely as it is frequent in the column."""
    column: str | None = None
    """Needed if the file has more than one."""
    sheet: str | None = None
    """Needed if more than one sheet has that column."""
    _chances: dict[Value, float] = PrivateAttr()
    _unit: str = PrivateAttr("")
    _warnings: list[str] = PrivateAttr(default_factory=list)

    def model_post_init(self, origin: Origin | None, /) -> None:
        if self.file and not (self.values or self.probabilities):
            with at(self.file.path):
                self._chances = self._counted(self.file)
        elif self.values and not (self.file or self.column or self.sheet):
            self._chances = self._listed(self.values)
        else:
            raise InputError("give values, with or without probabilities, or else file and column")

    def chances(self) -> Mapping[Value, float]:
        return self._chances

    @property
    def stated_unit(self) -> str:
        return self.unit or self._unit

    @property
    def warnings(self) -> list[str]:
        return self._warnings

    @model_serializer(mode="wrap")
    def _in_any_order(self, dump: SerializerFunctionWrapHandler) -> Any:
        """So that an analysis goes on when the values are only reordered."""
        values, shares = zip(*sorted(self._chances.items()), strict=True)
        return dump(self) | {"values": list(values), "probabilities": list(shares)}

    def in_words(self) -> str:
        chances = [
            f"{value if isinstance(value, str) else f'{value:.12g}'} ({share:.4g})"
            for value, share in self._chances.items()
        ]
        more = f" and {len(chances) - _LISTED} more" * (len(chances) > _LISTED)
        source = f", as counted in {self.file.path}" if self.file else ""
        return f"{', '.join(chances[:_LISTED])}{more}{source}"

    def _listed(self, values: list[Value]) -> dict[Value, float]:
        shares = self.probabilities
        if shares is None:
            shares = [1 / len(values)] * len(values)
        if len(shares) != len(values):
            raise InputError(f"there are {len(values)} values, but {len(shares)} probabilities")
        if (
            abs(math.fsum(shares) - 1)
            > min(_ROUNDING, min(filter(None, shares), default=0) / 100) + 1e-12
        ):
            raise InputError(f"the probabilities sum to {math.fsum(shares):.10g}, not to 1")
        value, count = Counter(values).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"values: {value!r} is there twice. Give it once, with its whole probability"
            )
        return dict(zip(values, shares, strict=True))

    def _counted(self, file: File) -> dict[Value, float]:
        cells: list[Any] | None = read_texts(file.data, self.column, self.sheet)
        if cells is None:
            found = read_observations(file.data, self.column, self.unit, self.sheet)
            cells, self._unit, self._warnings = found.values.tolist(), found.unit, found.warnings
        counts = Counter(map(_value, cells))
        return {value: count / len(cells) for value, count in counts.items()}


def written_out(value: Any) -> Any:
    """The table that a bare number, amount or text is short for."""
    if isinstance(value, Mapping | list):
        return value
    amount = units.split_amount(value)
    unit = {"unit": amount[1]} if amount and " " in value and units.is_unit(amount[1]) else {}
    return {"distribution": "constant", "value": value, **unit}
