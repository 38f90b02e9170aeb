"""What reads what among a scenario's variables, responses and models."""

import ast
import graphlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from campaign.study.model import Model
from campaign.study.responses import Response, check_kinds, substitute
from campaign.study.variable import Variable
from campaign.study.variables import constants_of
from workers.inputs.errors import InputError, at, unknown
from workers.inputs.expressions import SERIES_FUNCTIONS, Expression, called, operands, reference
from workers.inputs.inference import unit_of

Split = tuple[Expression, dict[str, Response]]
"""An expression, and by their names in it the numbers that each come from one model alone."""


def owner(name: str) -> str:
    """The model of an output such as `fire.head.fed`, or "" for any other name."""
    return name.partition(".")[0] if "." in name else ""


@dataclass(frozen=True)
class Network:
    variables: Mapping[str, Variable]
    models: Mapping[str, Model]
    responses: Mapping[str, Expression]
    formulas: bool = False
    """Whether a formula is evaluated exactly, although it is not inline."""
    _splits: dict[str, Split] = field(default_factory=dict, init=False, compare=False, repr=False)

    @cached_property
    def constants(self) -> dict[str, float]:
        return constants_of(self.variables)

    def model(self, name: str) -> Model:
        if name not in self.models:
            raise InputError(unknown("model", name, self.models))
        return self.models[name]

    def is_costly(self, name: str) -> bool:
        model = self.model(name)
        return not (model.inline or (self.formulas and model.is_formula))

    def response(self, text: str) -> Response:
        """By its name, or written out. It has a `model` if one run of that model gives it."""
        expression = self.expanded(Expression(text))
        models = [self.model(name) for name in sorted(set(map(owner, expression.names)) - {""})]
        variables = {name for name in expression.names if not owner(name)}
        alone = len(models) == 1 and variables <= set(models[0].inputs)
        return Response(text, models[0].name if alone else "", expression)

    def expanded(self, expression: Expression) -> Expression:
        """With responses and constants written out."""
        self._require_names(expression)
        named = sorted(expression.names & set(self.responses))
        texts = {name: self.expanded(self.responses[name]).text for name in named}
        return self._with_constants(substitute(expression, texts))

    def split(self, text: str) -> Split:
        """Parts that are written out get stand-ins. Other responses and outputs stay as names."""
        if text not in self._splits:
            self._require_names(whole := Expression(text))
            parts = dict.fromkeys(self._written_out(whole.tree))
            stand_ins = {part: f"_{index}" for index, part in enumerate(parts)}
            expression = substitute(whole, stand_ins)
            named = {name: name for name in self.responses if name in expression.names}
            found = {key: self.response(part) for part, key in (named | stand_ins).items()}
            alone = {key: response for key, response in found.items() if response.model}
            self._splits[text] = self._with_constants(expression), alone
        return self._splits[text]

    def upstream(self, name: str) -> list[str]:
        """The model and all those that it rests on, each after those that it reads."""
        model = self.model(name)
        read = [n for text in model.takes for n in sorted(self.expanded(Expression(text)).names)]
        owners = dict.fromkeys(filter(None, map(owner, [*read, *model.follows])))
        return [*dict.fromkeys(other for one in owners for other in self.upstream(one)), name]

    def unit(self, expression: Expression) -> str:
        """Of one that is expanded, or "". Raises InputError if the models cannot give it."""
        kinds, units = dict[str, str](), dict[str, str]()
        for name in sorted(filter(owner, expression.names)):
            outputs = self.model(owner(name)).solver.outputs()
            known = {f"{owner(name)}.{key}": output for key, output in (outputs or {}).items()}
            if outputs is not None and name not in known:
                raise InputError(unknown("output", name, known))
            kinds[name], units[name] = (known[name].kind, known[name].unit) if known else ("", "")
        check_kinds(expression.tree, kinds)
        return unit_of(expression, lambda name: units.get(name, ""))

    def check_model(self, name: str) -> None:
        """Refuse what it reads of other models, if they cannot give it."""
        model = self.model(name)
        for text in model.takes:
            with at(model.key):
                self.unit(self.expanded(Expression(text)))
        for series, (model_key, volume_key) in model.follows.items():
            source, volume, _ = series.split(".")
            with at(f"{model.key}.{model_key}"):
                outputs = self.model(source).solver.outputs() or {}
                if not (
                    volumes := {owner(n) for n in outputs if outputs[n].kind == "series"} - {""}
                ):
                    raise InputError(
                        f"the model {source} has no volumes. Name a fire that has some"
                    )
            with at(f"{model.key}.{volume_key}"):
                if volume not in volumes:
                    raise InputError(unknown("volume", volume, volumes))
                if (output := series.partition(".")[2]) not in outputs:
                    raise InputError(f"the model {source} gives no {output}")

    def check_circles(self) -> None:
        """All else here takes it that there is none."""

        def node(name: str) -> str:
            return f"models.{owner(name)}" if owner(name) else f"responses.{name}"

        graph = {node(name): sorted(map(node, e.names)) for name, e in self.responses.items()}
        for name, model in self.models.items():
            graph[f"models.{name}"] = sorted(map(node, [*model.takes, *model.follows]))
        try:
            graphlib.TopologicalSorter(graph).prepare()
        except graphlib.CycleError as error:
            first, *others = error.args[1][::-1]
            raise InputError(
                f"{first}: it refers to itself, in a circle: it reads"
                f" {', which reads '.join(others)}. Take out one of these links"
            ) from None

    def _written_out(self, node: ast.expr, in_series: bool = False) -> Iterator[str]:
        """The parts that read one model's output directly: `m.g`, `time_above(...)`."""
        reads_series = called(node) in SERIES_FUNCTIONS
        is_number = (reads_series and called(node) != "smooth") or (
            owner(reference(node) or "") and not in_series
        )
        if is_number and self.response(ast.unparse(node)).model:
            yield ast.unparse(node)
        else:
            for index, part in enumerate(operands(node)):
                yield from self._written_out(part, index == 0 if reads_series else in_series)

    def _require_names(self, expression: Expression) -> None:
        for name in sorted(expression.names):
            if not (owner(name) or name in self.responses or name in self.variables):
                raise InputError(unknown("name", name, [*self.responses, *self.variables]))

    def _with_constants(self, expression: Expression) -> Expression:
        used = expression.names & set(self.constants)
        values = {name: repr(self.variables[name].shown(self.constants[name])) for name in used}
        return substitute(expression, values) if used else expression
