"""Generated source, run. The functions that the solver calls are the ones that it prints."""

import functools
import hashlib
import linecache
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from eqgen.closures.notation import Derivation, Name
from eqgen.codegen.grouping import SUFFIX
from eqgen.codegen.source import generate
from eqgen.declare.switches import recurs
from eqgen.declare.symbols import Parameter, time
from eqgen.shares import Share, reported
from eqgen.slots import Slots


class Timing(NamedTuple):
    """For each of a program's `switches` and `breakpoints`, what kind of `Level` it is."""

    whole_switches: tuple[bool, ...]
    reads_state: tuple[bool, ...]
    whole_breakpoints: tuple[bool, ...]
    recurring: tuple[bool, ...]
    unmarked: str  # as in the derivation
    thresholds: tuple[tuple[int, ...], ...]  # the switches on each quantity that reads the state

    @property
    def is_eventful(self) -> bool:
        return bool(self.whole_switches or self.whole_breakpoints or self.unmarked)

    @property
    def has_unforeseen_jumps(self) -> bool:
        """Whether a rate jumps at a moment that no breakpoint marks."""
        return bool(any(self.reads_state) or self.unmarked)


class Gauges(NamedTuple):
    """What the equations say of a state besides its derivative, as the derivation has it."""

    # Each unknown's rates of loss. A stack has their `total`, and the sum of their `largest` sizes.
    losses: Sequence[Any]
    activity: Any
    fluxes: Sequence[Any]
    leak: Any


class Program:
    """The generated JAX module. Equal source gives the same object, and so one compilation."""

    def __init__(
        self,
        source: str,
        unknowns: tuple[Name, ...],
        timing: Timing,
        slots: Slots,
        has_edges: bool,
        reads_means: bool,
        flows: int,
    ) -> None:
        self.unknowns, self.timing, self.has_edges = unknowns, timing, has_edges
        self.reads_means = reads_means  # whether a rate is taken at means, and not at whole counts
        self.groups = len(slots.groups) or 1
        self.flows = flows * self.groups  # each change of state, in each group
        self.shares = reported(slots, has_edges)
        pairs = product(range(len(slots.states)), repeat=2) if has_edges else ()
        # As the shares, but with the ends from each state to each for the edge types.
        self.tallied = (
            *self.shares[: len(slots.states)],
            *(Share("", pair) for pair in pairs),
            *(share for share in self.shares if share.is_detail or not share.states),
        )
        # Among the tallies, the place of the population's size.
        self.size_tally = next((i for i, x in enumerate(self.tallied) if not x.states), None)
        self.has_moments = any(name.is_moment for name in unknowns)
        self.digest = hashlib.sha256(
            repr((source, unknowns, timing, slots, flows)).encode()
        ).hexdigest()
        file = f"<eqgen {self.digest[:8]}>"
        linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
        names: dict[str, Any] = {}
        exec(compile(source, file, "exec"), names)
        self.module = SimpleNamespace(**names)
        self.states: tuple[str, ...] = self.module.STATES
        self.parameters = tuple(self.module.DEFAULTS)
        self.is_stacked = self.module.STACKED
        self.tables = functools.lru_cache(maxsize=8)(self._tables)

    def __repr__(self) -> str:
        """The same in every process, since it is part of the key of compiled code."""
        return f"Program({self.digest})"

    def _tables(self, degrees: Hashable, points: int) -> dict[str, Any]:
        import jax

        with jax.ensure_compile_time_eval():
            return jax.device_put(vars(self.module.tables(degrees, points)))

    def constants(self, tables: Mapping[str, Any], values: Any) -> dict[str, Any]:
        parameters = dict(zip(self.parameters, values, strict=True))
        return vars(self.module.constants(SimpleNamespace(**tables), parameters))

    def call(self, function: str, y: Any, constants: Mapping[str, Any], *more: Any) -> Any:
        return getattr(self.module, function)(y, SimpleNamespace(**constants), *more)

    def in_a_group(self, function: str) -> str:
        """The name of that function for one group alone, which `in_groups` can run."""
        return function + SUFFIX * hasattr(self.module, "GROUPS")

    def in_groups(
        self, function: Callable[..., Any], y: Any, *more: Any, gives_state: bool = False
    ) -> Any:
        """Each further argument has a first axis for the groups."""
        if not hasattr(self.module, "GROUPS"):
            return function(y, *more)
        return self.module.in_groups(
            function, y, *more, out_axes=int(gives_state and self.is_stacked)
        )

    def size(self, tables: Mapping[str, Any]) -> int:
        """The number of entries in a state."""
        return sum(map(math.prod, self.module.shapes(SimpleNamespace(**tables))))

    def tallies(self, y: Any, constants: Mapping[str, Any]) -> Any:
        return self.module.xp.array(self.call("tallies", y, constants), float)

    def readings(self, tallies: Any) -> Any:
        """What `totals` gives, with edges for their ends, from tallies along the last axis."""
        counted = [share[1:] for share in self.tallied]
        places = [*(counted.index(share[1:]) for share in self.shares), -1]
        twice = [x.is_edge and not x.is_detail and len({*x.states}) == 1 for x in self.shares]
        return tallies[..., np.array(places)] / (1 + np.array([*twice, False]))

    @functools.cached_property
    def reading_of_tally(self) -> np.ndarray:
        counted = [share[1:] for share in self.shares]
        own = (x if x.is_detail else Share("", tuple(sorted(x.states))) for x in self.tallied)
        return np.array([*(counted.index(share[1:]) for share in own), -1])

    def in_proportion(self, y: Any, tallies: Any) -> Any:
        """A state or its change, with a large population's size in parts of itself.

        A norm would else see nothing but the size.
        """
        if self.size_tally is None:
            return y
        xp, last = self.module.xp, y[-1]
        is_size = np.arange(last.size).reshape(last.shape) >= last.size - self.groups
        return (*y[:-1], last / xp.where(is_size, xp.maximum(tallies[self.size_tally], 1), 1))

    def gauges(self, y: Any, constants: Mapping[str, Any], t: Any) -> Gauges:
        return Gauges(*self.call("rates", y, constants, t)[1]())

    def slopes_of_flows(self, gauges: Callable[[], Any]) -> Any:
        return self.module.xp.array(Gauges(*gauges()).fluxes[-self.flows :], float)

    def total_losses(self, y: Any, constants: Mapping[str, Any], gauges: Gauges) -> Any:
        """For each entry of a state, the rate at which it is emptied."""
        if self.is_stacked:
            return tuple(stack["total"] for stack in gauges.losses)
        return tuple(sum(rates, 0 * part) for rates, part in zip(gauges.losses, y, strict=True))

    def unpacked(self, flat: Any, constants: Mapping[str, Any]) -> Any:
        """A flat state, as `call` takes it."""
        return self.call("unpack", flat, constants)

    def for_stepping(self) -> "Program":
        """With its state in the form that is quickest to step."""
        is_large = any({"class", "node", "clique"} & {*name.axes} for name in self.unknowns)
        return self if is_large else _Packed(self)


class _Packed(Program):
    """The same, on a state of one flat array. Many small ones would each need their own kernels."""

    def __init__(self, program: Program) -> None:
        vars(self).update(vars(program))

    def unpacked(self, flat: Any, constants: Mapping[str, Any]) -> Any:
        return (flat,)

    def call(self, function: str, y: Any, constants: Mapping[str, Any], *more: Any) -> Any:
        found = super().call(function, super().call("unpack", *y, constants), constants, *more)
        return ((self.module.pack(found[0]),), found[1]) if function == "rates" else found

    def total_losses(self, y: Any, constants: Mapping[str, Any], gauges: Gauges) -> Any:
        parts = super().call("unpack", *y, constants)
        return (self.module.pack(super().total_losses(parts, constants, gauges)),)


_program = functools.lru_cache(maxsize=128)(Program)


def load(derivation: Derivation, parameters: tuple[Parameter, ...], reads_means: bool) -> Program:
    switches, breakpoints = derivation.switches, derivation.breakpoints
    thresholds = defaultdict(list)
    for number, (value, whole) in enumerate(switches):
        if value.has(Name) and not whole:
            quantity = value.as_independent(Name, time, as_Add=True)[1]
            thresholds[quantity.as_independent(Name, time, as_Add=False)[1]].append(number)
    timing = Timing(
        tuple(level.whole for level in switches),
        tuple(level.value.has(Name) for level in switches),
        tuple(level.whole for level in breakpoints),
        tuple(map(recurs, breakpoints)),
        derivation.unmarked,
        tuple(map(tuple, thresholds.values())),
    )
    source, has_edges = generate(derivation, parameters, "jax"), bool(derivation.edges)
    slots = derivation.slots.origin or derivation.slots
    return _program(
        source, derivation.unknowns, timing, slots, has_edges, reads_means, derivation.flows
    )
