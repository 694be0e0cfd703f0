"""A model: states, payoffs and rules."""

import copy
import functools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import sympy as sp

from eqgen.checks import Scalar
from eqgen.declare.evaluating import check_evaluable, evaluated
from eqgen.declare.lowering import (
    Lowering,
    PayoffMatrix,
    check_cliques_last,
    expression,
    substituted,
    written,
)
from eqgen.declare.outputs import lowered_outputs
from eqgen.declare.process import Process
from eqgen.declare.rules import Birth, Copy, Die, Rate, Rule
from eqgen.declare.structure import Arrow, declared_slots
from eqgen.declare.symbols import Parameter, Reading, me
from eqgen.errors import EqgenError, unknown
from eqgen.networks.degrees import Network
from eqgen.networks.placing import check_groups, check_states, shares_of
from eqgen.networks.start import Start, each_share, is_formula, matched, redrawn
from eqgen.shares import share_names


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A process on a network.

    Arguments:
        name: What messages and equations call it.
        states: A list of names. Their order is that of every result.
        rules: A list of `Flip`, `Contact`, `Rewire`, `Cut`, `Connect`, `Copy`, `Within`, `Birth`
            and `Die`, which messages number from 1.
        payoff: `payoff[a][b]` is what an `a` node earns from each `b` neighbour.
        start: The usual start, taken wherever none is given.
        description: What the model is, in a line.
        source: Whose it is.
        outputs: {name: expression in `population` and parameters}. Results report each as they do
            a share.
        edges: The kinds of edge: a list of names, and of an `Arrow` for each directed kind.
        groups: The names of the groups, which a node never leaves. By default they are those that
            the rules name in `by_group`.

    Fields:
        parameters: Each `Parameter` in the rates, payoffs, outputs and usual start, by name.
    """

    name: str
    states: Any
    rules: Any
    _: KW_ONLY
    payoff: Mapping[str, Mapping[str, Rate]] | None = None
    start: Start | None = None
    description: str = ""
    source: str = ""
    outputs: Mapping[str, Rate] = field(default_factory=dict)
    edges: Any = None
    groups: Any = None
    parameters: Mapping[str, Parameter] = field(init=False)
    _process: Process = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or not self.name.isprintable():
            raise EqgenError(f"A model's name must be printable text, not {self.name!r}.")
        states, rules = _checked_states(self.states), _checked_rules(self.rules)
        payoff = None if self.payoff is None else _payoff_matrix(self.payoff, states)
        edges = [*self.edges] if isinstance(self.edges, Iterator) else self.edges
        groups = _groups_named(rules) if self.groups is None else self.groups
        has_turnover = any(isinstance(rule, Birth | Die) for rule in rules)
        slots = replace(declared_slots(states, edges, groups), has_turnover=has_turnover)
        if has_turnover and "size" in states:
            raise EqgenError("With births or deaths, results report a 'size'. Rename that state.")
        events = tuple(
            Lowering(rule, f"rule {number}, {rule.name}", slots, payoff).event()
            for number, rule in enumerate(rules, 1)
        )
        check_cliques_last(events)
        outputs = lowered_outputs({} if self.outputs is None else self.outputs, slots, payoff)
        given = [sp.sympify(x) for row in (*map(written, rules), *(payoff or ())) for x in row]
        parameters = _parameters([*given, *outputs.values(), *_formulas(self.start)])
        derived = {
            "states": states,
            "rules": rules,
            "outputs": dict(self.outputs or {}),
            "edges": edges,
            "groups": slots.groups or None,
            "parameters": parameters,
            "_process": Process(self.name, slots, events, parameters, outputs),
        }
        for name, value in derived.items():
            object.__setattr__(self, name, value)
        if self.start is not None:
            network = checked_start(self, self.start).network
            if self._process.has_structure:
                object.__setattr__(self, "_process", replace(self._process, network=network))

    def extend(
        self,
        name: str,
        *rules: Rule,
        start: Start | None = None,
        description: str = "",
        outputs: Mapping[str, Rate] | None = None,
    ) -> "Model":
        """A new model with more rules or outputs, and the same states, payoff and source.

        Arguments:
            name, description: Of the new model.
            rules, outputs: Those to add.
            start: Its usual start, if not this model's.
        """
        return Model(
            name,
            self.states,
            (*self.rules, *rules),
            payoff=self.payoff,
            start=start or self.start,
            description=description,
            source=self.source,
            outputs={**self.outputs, **(outputs or {})},
            edges=self.edges,
            groups=self.groups,
        )

    def grouped(
        self,
        groups: Iterable[str],
        parameters: Mapping[Any, Any] | None = None,
        *,
        start: Start | None = None,
    ) -> "Model":
        """The same model, in a population of groups that a node never leaves.

        Arguments:
            groups: Their names.
            parameters: {parameter or its name: what takes its place in the rules}. That is an
                expression such as `beta * me.by_group(...)`, or a dict {group: value} for the
                group of the node that acts.
            start: Its usual start. By default that is this model's, if it suits these groups.
        """
        if not isinstance(parameters, Mapping | None):
            raise EqgenError(f"Give parameters as {{name: expression}}, not {parameters!r}.")
        values = {}
        for key, value in (parameters or {}).items():
            if (name := getattr(key, "name", key)) not in self.parameters:
                raise unknown("parameter", name, self.parameters, self.name)
            if not any(event.has(self.parameters[name]) for event in self._process.events) or any(
                sp.sympify(x).has(self.parameters[name])
                for row in (self.payoff or {}).values()
                for x in row.values()
            ):
                raise EqgenError(
                    f"Only a parameter of the rules can differ by group, and {name!r} is one of "
                    "the payoffs, the outputs or the start."
                )
            value = me.by_group(value) if isinstance(value, Mapping) else value
            values[self.parameters[name]] = expression(value, f"What replaces {name!r}")
        rules = [substituted(rule, values) for rule in self.rules]
        model = replace(self, rules=rules, groups=groups, start=start)
        if not model.groups:
            raise EqgenError("grouped needs at least one group, such as ['young', 'old'].")
        with suppress(EqgenError):
            return model if start else replace(model, start=self.start)
        return model

    @property
    def shares(self) -> tuple[str, ...]:
        """The names in a result: states, edge types, sizes, those by kind and group, outputs."""
        return (*share_names(self._process.slots), *self._process.derived_names)

    @property
    def is_adaptive(self) -> bool:
        """Whether any rule changes edges."""
        return self._process.is_adaptive

    def __repr__(self) -> str:
        lines = [f"Model {self.name}", f"  states: {', '.join(self.states)}"]
        if self.edges:
            kinds = [self.edges] if isinstance(self.edges, Arrow) else self.edges
            lines.append(f"  edges: {', '.join(map(str, kinds))}")
        lines += [f"  groups: {', '.join(self.groups)}"] if self.groups else []
        for name, parameter in self.parameters.items():
            lines.append(
                f"  parameter {name}: default {parameter.default}, bounds {parameter.bounds}"
            )
        for state, row in (self.payoff or {}).items():
            lines.append(f"  payoff of {state}: " + ", ".join(f"{row[s]} from {s}" for s in row))
        for rule in self.rules:
            lines.append(f"  {rule.name} at rate {rule.rate}")
            if isinstance(rule, Birth):
                lines[-1] += f", with links {rule.links}"
            if isinstance(rule, Copy):
                lines[-1] += f", with weight {rule.weight} and own weight {rule.own_weight}"
        lines += [f"  output {name}: {expr}" for name, expr in self.outputs.items()]
        return "\n".join(lines)


def process_of(model: Any) -> Process:
    """What the rest of eqgen reads of a model."""
    if not isinstance(model, Model):
        raise EqgenError(
            f"This needs a Model, not a {type(model).__name__}. It takes a Model of your own, "
            "or one such as eqgen.models.sis."
        )
    return model._process


def checked_start(model: Model, start: Start | None) -> Start:
    """`start`, or the usual one, checked against the states."""
    start = model.start if start is None else start
    if not isinstance(start, Start):
        given = f"A {type(start).__name__}" if "\n" in repr(start) else repr(start)
        problem = f"{model.name} has no usual start" if start is None else f"{given} is no start"
        raise EqgenError(f"{problem}. Pass one such as Start(Poisson(10), {{state: share}}).")
    start = matched(start, model._process.wanted)
    if _formulas(start):  # their sum is checked once they have values
        check_states(start, model.states)
        check_groups(start)
    else:
        shares_of(start, model.states)
    if not start.network.has_edges and model._process.lacks_edges:
        raise EqgenError(
            f"The start has no edges, and {model.name} needs some and makes none. "
            "Give a network with a mean degree above 0."
        )
    return start


def for_start(model: Model, start: Any) -> Model:
    """The model, with any further parameters that this start's shares read, and on its network."""
    own = [*process_of(model).parameters.values()]
    if len(_parameters([*own, *_formulas(start)])) > len(own):
        return _with_start(model, start)
    if isinstance(start, Start) and model._process.has_structure:
        return on_network(model, checked_start(model, start).network)
    return model


@functools.lru_cache(maxsize=16)
def _with_start(model: Model, start: Start) -> Model:
    return replace(model, start=start)


@functools.lru_cache(maxsize=16)
def on_network(model: Model, network: Network, order: int | None = None) -> Model:
    """A model with structure, whose equations are to suit this network. See `Process`."""
    if model._process.network == network and order in (None, model._process.order):
        return model
    new = copy.copy(model)
    vars(new)["_process"] = replace(model._process, network=network, order=order)
    return new


def start_at(start: Start, values: Mapping[str, Scalar]) -> Start:
    """With numbers for the shares that read parameters."""

    def number(share: Any) -> Any:
        if isinstance(share, Mapping):
            return {key: number(each) for key, each in share.items()}
        if not is_formula(share):
            return share
        return evaluated(share, {x: values[x.name] for x in share.free_symbols})

    return redrawn(start, number(start.shares), start.rest) if _formulas(start) else start


def start_reads(start: Start, name: str | None = None) -> bool:
    """Whether its shares read this parameter, or any."""
    read = _parameters(_formulas(start))
    return bool(read) if name is None else name in read


def _formulas(start: Any) -> list[sp.Expr]:
    found = []
    for what, share in each_share(start) if isinstance(start, Start) else ():
        if is_formula(share):
            found.append(expression(share, what))
            if not all(isinstance(symbol, Parameter) for symbol in share.free_symbols):
                raise EqgenError(f"{what} is {share}. It may hold only numbers and parameters.")
            check_evaluable(share, what)
    return found


def _groups_named(rules: Iterable[Rule]) -> list[str]:
    given = [x for rule in rules for x in written(rule) if isinstance(x, sp.Expr)]
    readings = [r for x in given for r in sorted(x.atoms(Reading), key=str)]
    return [*dict.fromkeys(name for r in readings if r.quantity == "group" for name in r.states)]


def _checked_states(states: Any) -> tuple[str, ...]:
    if isinstance(states, str | set | frozenset) or not isinstance(states, Iterable):
        raise EqgenError(f"Give the states as a list, such as ['S', 'I'], not {states!r}.")
    states = tuple(states)
    for state in states:
        if not isinstance(state, str) or not state.strip() or not state.isprintable():
            raise EqgenError(f"A state's name must be printable text, not {state!r}.")
        if "-" in state:
            raise EqgenError(f"State {state!r} has a '-', which names edges. Use another sign.")
        if states.count(state) > 1:
            raise EqgenError(f"State {state!r} is declared twice.")
    if not states:
        raise EqgenError("A model needs at least one state.")
    return states


def _checked_rules(rules: Any) -> tuple[Rule, ...]:
    rules = tuple(rules) if isinstance(rules, Iterable) else (rules,)
    for rule in rules:
        if not isinstance(rule, Rule):
            raise EqgenError(
                f"{rule!r} is not a rule. Use Flip, Contact, Rewire, Cut, Connect, Copy, Within, "
                "Birth or Die."
            )
    if not rules:
        raise EqgenError("A model needs at least one rule.")
    return rules


def _payoff_matrix(payoff: Any, states: tuple[str, ...]) -> PayoffMatrix:
    if not isinstance(payoff, Mapping) or not all(isinstance(r, Mapping) for r in payoff.values()):
        raise EqgenError("Give the payoff as {state: {neighbour's state: value}}.")
    for state in (*payoff, *(state for row in payoff.values() for state in row)):
        if state not in states:
            raise unknown("state", state, states, "the payoff")

    def entry(state: str, neighbor: str) -> sp.Expr:
        what = f"The payoff of {state!r} from {neighbor!r}"
        if neighbor not in payoff.get(state, {}):
            raise EqgenError(f"{what} is missing. Give every pair a value, 0 included.")
        value = expression(payoff[state][neighbor], what)
        if value.has(Reading):
            raise EqgenError(
                f"{what} reads the network. It may hold only numbers, parameters and the time."
            )
        return value

    return tuple(tuple(entry(state, neighbor) for neighbor in states) for state in states)


def _parameters(expressions: Iterable[sp.Expr]) -> dict[str, Parameter]:
    found: dict[str, Parameter] = {}
    for parameter in {p for expr in expressions for p in expr.atoms(Parameter)}:
        if found.setdefault(parameter.name, parameter) != parameter:
            raise EqgenError(
                f"Two parameters are named {parameter.name!r}, with different defaults or bounds. "
                "Declare it once, or rename one."
            )
    return dict(sorted(found.items()))
