"""A model's events as the event loop needs them: a table of rules, and source for three functions.

`weigh` gives a node's weights (see `weights`), `rate` any one rate or weight, and `drive` the
ranges of what reads the time or the population (see `steering`). Numbers reach them in an array, so
new parameter values need no new code.
"""

import functools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from eqgen.declare.events import (
    EDGE_WEIGHT,
    SIZE,
    Event,
    Local,
    Overall,
    Strength,
    is_driven,
    members,
    strengths,
)
from eqgen.declare.symbols import Parameter, Ratio, time
from eqgen.declare.tables import Column
from eqgen.declare.wide import folded
from eqgen.errors import EqgenError
from eqgen.sim.engine.bounding import Bounder
from eqgen.sim.engine.factors import Holding, extremes, holding, of_end, reads_only_degrees
from eqgen.sim.engine.layout import NONE, RULE, SUM, SUMMED, WEIGHT, Tables
from eqgen.sim.engine.printing import Printer
from eqgen.sim.engine.schedules import stored
from eqgen.sim.engine.splitting import Term, terms_of
from eqgen.slots import Slots

_PARTS = len(SUM.names or ())  # the numbers in one sum
_LONGEST_UNGUARDED = 200  # characters, which are about ten operations
_SOURCE = """\
import math

import numpy as np
from numba import cfunc, types

from eqgen.sim.engine import intervals as ranges
from eqgen.sim.engine.numba_internals import WORLD, kernel
from eqgen.sim.engine.functions import (
    binomial, ends_whole_if_near, fermi, finite, first_case, gamma, ratio, whole_if_near
)
from eqgen.sim.engine.schedules import scheduled, scheduled_range
from eqgen.sim.engine.weights import keep_weight, what_all_read, what_one_reads

whole, real = types.int64, types.float64
wholes, tallies, reals = map(types.CPointer, (types.int32, whole, real))
options = {{"cache": CACHE, "error_model": "numpy"}}
{loops}

@cfunc(real(WORLD, whole, whole), **options)
def weigh(world, first, end):
    tracking, constants, box = what_all_read(world)
    for entry in range(first, end):
        node, banks, holds, mine, ceilings, my_sums, parts = what_one_reads(world, entry)
{weigh}
    return 0.0


@cfunc(real(whole, wholes, wholes, reals, reals, reals, reals, reals, real), **options)
def rate(which, mine, theirs, constants, box, inputs, my_sums, their_sums, edge_weight):
{rate}
"""
_DRIVE = """

@cfunc(real(tallies, reals, reals, reals), **options)
def drive(tally, inputs, constants, bounds):
{drive}
"""


@dataclass(frozen=True, eq=False)
class Rates:
    source: str
    constants: tuple[sp.Basic, ...]
    tables: Tables
    readings: tuple[Overall, ...]  # in `inputs`, after the two ends of the window
    reads_time: bool
    needs_tracking: bool  # whether some two-ended rate has no formula for a ceiling
    tracks_only_degrees: bool

    def constants_at(self, values: Mapping[str, float]) -> np.ndarray:
        """Columns and values by group follow the numbers. The number for one is where it begins."""
        numbers, columns = list[float](), list[np.ndarray]()
        for part in self.constants:
            if isinstance(part, Column):
                numbers.append(len(self.constants) + sum(map(len, columns)))
                columns.append(stored(part.at(values)))
            elif isinstance(part, sp.Tuple):
                numbers.append(len(self.constants) + sum(map(len, columns)))
                columns.append(np.array([_number(with_values(x, values)) for x in part]))
            else:
                numbers.append(_number(with_values(part, values)))
        return np.concatenate([numbers, *columns])


def with_values(
    expr: sp.Expr, values: Mapping[str, float], known: Mapping[sp.Symbol, sp.Expr] | None = None
) -> sp.Expr:
    """`expr` at these parameter values, and at the counts that are `known`."""
    numbers = {p: sp.Float(values[p.name]) for p in expr.atoms(Parameter)}
    try:
        return expr.xreplace({**numbers, **(known or {})})
    except (ArithmeticError, TypeError, ValueError):
        return sp.nan  # an error only if a run comes to use it


def _number(expr: sp.Expr) -> float:
    try:
        return float(expr)
    except TypeError:
        return math.nan


@functools.lru_cache(maxsize=128)
def rates_of(events: tuple[Event, ...], slots: Slots) -> Rates:
    return _Writer(events, slots).rates()


class _Writer:
    """A row of the table for each term of each event's rate, on each kind of edge."""

    def __init__(self, events: tuple[Event, ...], slots: Slots) -> None:
        self.events, self.slots, self.show = events, slots, Printer()
        read = {x for event in events for expr in event.expressions for x in expr.atoms(Overall)}
        self.readings = tuple(sorted(read, key=str))
        self.terms = [terms_of(event.rate) for event in events]
        self.summed = self._summed()
        shared = {reading: f"inputs[{i}]" for i, reading in enumerate(self.readings, 2)}
        shared |= {time: "inputs[0]", EDGE_WEIGHT: "edge_weight"}
        shared |= self._names("me", "mine", "my_sums")
        self.holder_names = shared | self._names("other", "mine", "my_sums")
        self.names = shared | self._names("other", "theirs", "their_sums")
        self.needs_tracking, self.only_degrees = False, True
        self.formulas, self.weigh, self.rows = list[str](), list[str](), list[dict[str, int]]()
        # The shared factors of each state, and of the cradles.
        self.tiers = [list[sp.Expr]() for _ in range(len(slots.states) + slots.has_turnover)]
        self.new_links = list[tuple[int, float]]()
        self.banks: dict[tuple[int, sp.Expr], str] = {}  # by tier and factor, the factor's range
        self.boxed: dict[sp.Basic, str] = {}

    def _summed(self) -> list[tuple[int, sp.Expr]]:
        """The slots and factors whose sums each node keeps."""
        found = {
            (slot, EDGE_WEIGHT)
            for end in ("me", "other")
            for slot, strength in enumerate(strengths(end, len(self.slots)))
            if any(event.has(strength) for event in self.events)
        }
        for event, terms in zip(self.events, self.terms, strict=True):
            for held in (self._holding(event, term) for term in terms):
                if held.fixed != 1 and (not held.reads_both or extremes(held.rest, self.slots)):
                    found |= {(self._slot(event, held, kind), held.fixed) for kind in event.kinds}
        return sorted(found, key=lambda pair: (pair[0], str(pair[1])))

    def _holding(self, event: Event, term: Term) -> Holding:
        if event.within:
            return Holding(term.own, sp.S.One, by_other=False, reads_both=False)
        return holding(term.own, self.slots)

    def _slot(self, event: Event, held: Holding, kind: int) -> int:
        """In which the holder counts the other end."""
        slot = self.slots.of(event.other or 0, kind)
        return self.slots.back(event.me, slot) if held.by_other else slot

    def _names(self, end: str, counted: str, sums: str) -> dict[sp.Symbol, str]:
        size, symbols = len(self.slots), of_end(end, self.slots)
        names = {n: f"float({counted}[{slot}])" for slot, n in enumerate(symbols[:size])}
        for index, (slot, factor) in enumerate(self.summed):
            if factor == EDGE_WEIGHT:
                names[symbols[size + slot]] = f"{sums}[{_PARTS * index}]"
        return names | {symbols[-1]: f"{counted}[{size}]"}

    def rates(self) -> Rates:
        for number, (event, terms) in enumerate(zip(self.events, self.terms, strict=True)):
            try:
                for term in terms:
                    self._add(number, event, term, terms)
            except EqgenError as error:
                raise EqgenError(f"In the rate of {event.name}, {error}") from None
        factors = [*dict.fromkeys(factor for _, factor in self.summed)]
        formulas = [self._formula(self._size(factor, self.names)) for factor in factors]
        summed = np.array([(slot, factors.index(factor)) for slot, factor in self.summed], SUMMED)
        rules = np.zeros(len(self.rows), RULE)
        targets = np.zeros((len(rules), len(self.slots.states)), bool)
        acts_on = np.zeros((len(rules), len(self.slots.kinds)), bool)
        for index, row in enumerate(self.rows):
            rules[index] = tuple(row[field] for field in RULE.names or ())
            targets[index, list(self.events[row["event"]].targets)] = True
            acts_on[index, list(self.events[row["event"]].kinds)] = True
        banks, tiers = [*self.banks], range(max(map(len, self.tiers)))
        # Where a state has no use for a tier, its nodes lie idle in that tier's first bank.
        first = [next(i for i, (own, _) in enumerate(banks) if own == tier) for tier in tiers]
        bank_of = [
            [banks.index(key) for key in enumerate(shared)] + first[len(shared) :]
            for shared in self.tiers
        ]
        reads_time = any(event.has(time) for event in self.events)
        tables = Tables(
            self.slots,
            rules,
            targets,
            acts_on,
            np.array(bank_of),
            np.array(formulas, int),
            summed,
            np.searchsorted(summed["slot"], range(len(self.slots) + 1)),
            len(self.readings),
            len(self.boxed),
            any(event.has(EDGE_WEIGHT, Strength) for event in self.events),
            np.array(self.new_links, WEIGHT),
        )
        return Rates(
            self._source(len(tiers), reads_time or bool(self.readings)),
            tuple(self.show.constants),
            tables,
            self.readings,
            reads_time,
            self.needs_tracking,
            self.only_degrees,
        )

    def _source(self, tiers: int, driven: bool) -> str:
        weigh = [
            " = ".join([*(f"total{tier}" for tier in range(tiers)), "lowest = 0.0"]),
            *self.weigh,
        ]
        holders, parts = [row["holder"] for row in self.rows], dict[int, list[str]]()
        for index, holder in enumerate(holders):  # a rule weighs 0 in all other states
            parts.setdefault(holders[:index].count(holder), []).append(f"weight{index}")
        if len(parts) > 1:  # last, since after a store all counts would be read again
            weigh += [f"parts[{i}] = {folded('({} + {})'.format, x)}" for i, x in parts.items()]
        for tier in range(tiers):
            bank = f"banks[{tier}]" if driven else 0
            weigh.append(f"keep_weight(world, node, {tier}, {bank}, total{tier}, lowest)")
        rate = [f"if which == {i}: return {code}" for i, code in enumerate(self.formulas)]
        rate.append("return math.nan")
        loops = self.show.loops.source
        source = _SOURCE.format(loops=loops, weigh=_indented(weigh, 2), rate=_indented(rate))
        return source + _DRIVE.format(drive=_indented(self._drive())) * driven

    def _drive(self) -> list[str]:
        states, width = len(self.slots.states), len(self.slots)
        last_row = (states + len(self.slots.groups)) * width
        sizes = [f"tally[{last_row + state}]" for state in range(states)]
        lines = []
        for reading in self.readings:
            if reading == SIZE:
                above, below = " + ".join(sizes), f"inputs[{2 + len(self.readings)}]"
            elif r := reading.states[1:]:
                above, below = (
                    f"tally[{reading.states[0] * width + r[0]}]",
                    sizes[reading.states[0]],
                )
            else:
                above, below = sizes[reading.states[0]], " + ".join(sizes)
            lines.append(f"{self.names[reading]} = ratio({above}, {below})")
        for i, code in enumerate([*self.banks.values(), *self.boxed.values()]):
            lines.append(f"bounds[{2 * i}], bounds[{2 * i + 1}] = {code}")
        return [*lines, "return 0.0"]

    def _add(self, number: int, event: Event, term: Term, terms: list[Term]) -> None:
        held = self._holding(event, term)
        for state, member in enumerate(members(len(self.slots.states))):
            self.names[member] = f"float(theirs[{state}] - {int(state == event.me)})"
        is_thinned = is_driven(event.rate) or held.fixed != 1
        ends = (event.me, NONE if event.other is None else event.other)
        holder, partner = reversed(ends) if held.by_other else ends
        becomes, first_links = NONE if event.becomes is None else event.becomes, len(self.new_links)
        if event.links:
            holder, becomes = len(self.slots.states), event.me
            self.new_links += enumerate(np.cumsum(event.links.chances))
        if term.shared not in self.tiers[holder]:
            self.tiers[holder].append(term.shared)
        tier = self.tiers[holder].index(term.shared)
        self.banks.setdefault((tier, term.shared), self._over_window(term.shared))

        # Terms may cancel. Each takes its part of the rate, which is no larger than the term.
        sizes = [sp.Abs(t.shared * t.own, evaluate=False) for t in terms]
        part = Ratio(sizes[terms.index(term)], sp.Add(*sizes)) if len(terms) > 1 else sp.S.One
        exact = self._formula(self.show(event.rate * part, self.names))
        weights = [self._formula(self.show(weight, self.names)) for weight in event.weights]
        own = self._size if is_thinned else self.show
        row = {
            "event": number,
            "bank": [*self.banks].index((tier, term.shared)),
            "holder": holder,
            "partner": partner,
            "becomes": becomes,
            "other_becomes": NONE if event.other_becomes is None else event.other_becomes,
            "exact": exact,
            "bound": self._formula(own(term.own, self.names)) if is_thinned else exact,
            "weights": weights[0] if weights else NONE,
            "held_by_other": held.by_other,
            "drops_edge": event.drops_edge,
            "makes_edge": bool(event.targets),
            "isolates": event.isolates,
            "by_degree": event.by_degree,
            "dies": event.dies,
            "is_birth": bool(event.links),
            "first_links": first_links,
            "end_links": len(self.new_links),
            "within": event.within,
            "reads_both": held.reads_both,
            "is_thinned": is_thinned or held.reads_both,
        }

        each = None  # the weight for each copy, where a formula gives it
        if event.within:
            each = f"ceilings[{len(self.rows)}]"
        elif not held.reads_both:
            each = own(held.rest, self.holder_names)
        elif found := extremes(held.rest, self.slots):
            ceilings = (self._size(extreme, self.holder_names) for extreme in found)
            each = functools.reduce("np.maximum({}, {})".format, ceilings)
        self.needs_tracking |= each is None
        self.only_degrees &= not held.reads_both or reads_only_degrees(term.own, self.slots)
        for kind in event.kinds[: 1 if partner == NONE else None]:
            slot, turned = self._slot(event, held, kind), event.edge_becomes
            is_summed = held.fixed != 1 and each is not None
            self.rows.append(
                row
                | {
                    "slot": slot,
                    "kind": kind,
                    "sum": self.summed.index((slot, held.fixed)) if is_summed else NONE,
                    "edge_becomes": NONE if turned is None or turned == kind else turned,
                }
            )
            self._weigh_last_row(event, each, tier)

    def _weigh_last_row(self, event: Event, each: str | None, tier: int) -> None:
        index, row, slots = len(self.rows) - 1, self.rows[-1], self.slots
        copies = "1" if row["partner"] == NONE else f"mine[{row['slot']}]"
        if event.weights:  # only a neighbour in another state can change anything
            others = (slots.of(r, kind) for _, r in event.changes for kind in event.kinds)
            copies = f"min({' + '.join(['0', *(f'mine[{slot}]' for slot in others)])}, 1)"
        elif event.links:
            copies = "mine[0]"
        elif event.isolates and event.becomes is None and not event.dies:
            copies = f"min({' + '.join(f'mine[{slot}]' for slot in range(len(slots)))}, 1)"
        tracked = f"ceilings[{index}]"
        if row["sum"] != NONE:
            each, tracked = f"{each} * my_sums[{_PARTS * row['sum']}]", f"{tracked} * {copies}"
            copies = f"min({copies}, 1)"
        if each is None:
            each = tracked
        elif row["reads_both"]:
            each = f"({tracked} if tracking else {each})"
        # A rate is evaluated only where it applies, unless that is cheaper than the branch.
        guard = " if copies else 0.0" if "float(mine" in each and _is_costly(each) else ""
        self.weigh += [
            f"copies = holds[{index}] * {copies}",
            f"weight{index} = copies * finite({each}){guard}",
            f"total{tier}, lowest = total{tier} + weight{index}, min(lowest, weight{index})",
        ]

    def _formula(self, code: str) -> int:
        self.formulas.append(code)
        return len(self.formulas) - 1

    def _size(self, expr: sp.Expr, names: Mapping[sp.Symbol, str]) -> str:
        """A bound within the box. It is by size, so that a negative rate is proposed and found."""
        if not is_driven(expr):
            return f"abs({self.show(expr, names)})"
        return f"ranges.magnitude({Bounder(self.show, names, self._in_box)(expr)})"

    def _in_box(self, part: sp.Basic) -> str | None:
        if part.has(Local) or not is_driven(part):
            return None
        self.boxed.setdefault(part, self._over_window(part, is_evaluable=True))
        low = 3 * [*self.boxed].index(part)
        if not isinstance(part, sp.Expr):
            return f"(1.0 * (box[{low}] > 0), 1.0 * (box[{low + 1}] >= 1))"
        return (
            f"({f'max(box[{low}], 0.0)' if part.is_nonnegative else f'box[{low}]'}, box[{low + 1}])"
        )

    def _over_window(self, expr: sp.Basic, is_evaluable: bool = False) -> str:
        bounder = Bounder(self.show, self.names, {time: "(inputs[0], inputs[1])"}.get)
        return bounder.evaluable(expr) if is_evaluable else bounder(expr)


def _is_costly(code: str) -> bool:
    """Whether it is more than a little arithmetic."""
    calls = {*re.findall(r"([\w.]+)\(", code)} - {"float", "ratio", "abs"}
    return bool(calls) or "**" in code.replace("** 2", "") or len(code) > _LONGEST_UNGUARDED


def _indented(lines: list[str], depth: int = 1) -> str:
    return "\n".join("    " * depth + line for line in lines)
