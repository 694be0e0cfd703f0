"""Slots and events as the equations have them: each kind of edge is split by weight."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import sympy as sp

from eqgen.declare.evaluating import evaluated
from eqgen.declare.events import EDGE_WEIGHT, MY_GROUP, Event, counts, strengths
from eqgen.declare.functions import evaluable
from eqgen.declare.symbols import ByGroup
from eqgen.networks.degrees import Network, Poisson
from eqgen.networks.graph import Graph
from eqgen.networks.layers import Layers
from eqgen.networks.mixing import Mixing
from eqgen.networks.weights import ORDERS, Classes, one_for_each, standing_in, tallied, usual_order
from eqgen.slots import Slots


class Split(NamedTuple):
    slots: Slots
    # For each declared kind, all the weights that its edges can have, and their classes.
    weights: tuple[Classes, ...] = ()
    classes: tuple[Classes, ...] = ()
    at_start: tuple[Classes, ...] = ()  # the weights of its own edges, or of all if it has none
    order: int | None = None  # of the Gauss rules, if any classes stand in for more weights

    def chances(self, kind: int) -> np.ndarray:
        """Of each class, for an edge of this declared kind."""
        if not self.weights:
            return np.ones(1)
        own = self.at_start[kind]
        return own.chances @ self.weights[kind].shared_out(own.weights, self.classes[kind])

    def parts(self, kind: int) -> list[int]:
        """The kinds into which a declared one is split."""
        return [k for k, declared in enumerate(self.slots.declared) if declared == kind]


def split(
    slots: Slots, events: Sequence[Event], network: Network | None, order: int | None
) -> Split:
    """Without a network, all layers are taken for Poisson and all weights for 1."""
    if not isinstance(network, Graph | Layers):
        return Split(slots)
    kinds, reverse = range(len(slots.kinds)), slots.reverse
    turns = [(k, e.edge_becomes) for e in events if e.edge_becomes is not None for k in e.kinds]
    turns += [(reverse[old], reverse[new]) for old, new in turns]
    sharing_weights = _joined(kinds, [*turns, *enumerate(reverse)])
    weights = [_weights(network, each) for each in sharing_weights]
    at_start = [_weights(network, [kind], weights[kind]) for kind in kinds]
    pieces = [_pieces(events, each.weights) for each in weights]
    finely = [k for k in kinds if _reads_finely(events, slots, sharing_weights[k])]
    order = order or max((usual_order(weights[k], pieces[k]) for k in finely), default=ORDERS[0])
    classes = [
        standing_in(every, order, own) if k in finely else one_for_each(every, own)
        for k, (every, own) in enumerate(zip(weights, pieces, strict=True))
    ]
    is_exact = all(classes[k] is weights[k] for k in finely)

    # Given their sum, independent Poisson degrees are independent draws of a kind. So they lose
    # nothing as one layer, where joint degrees would multiply.
    sharing_degrees = _joined(kinds, turns)
    poisson = [kind for kind in kinds if _is_poisson(network, sharing_degrees[kind])]
    sharing_degrees = _joined(kinds, [*turns, *zip(poisson, poisson[1:], strict=False)])
    firsts = sorted({each[0] for each in sharing_degrees})
    layers = [firsts.index(each[0]) for each in sharing_degrees]
    parts = sorted((layers[k], k, w) for k in kinds for w in classes[k].weights.tolist())

    def name(kind: int, weight: float) -> str:
        is_split = len(classes[kind].weights) > 1
        number = classes[kind].weights.tolist().index(weight) + 1
        return slots.kinds[kind] + f"{'_' * bool(slots.kinds[kind])}w{number}" * is_split

    found = replace(
        slots,
        kinds=tuple(name(kind, weight) for _, kind, weight in parts),
        reverse=tuple(parts.index((layers[reverse[k]], reverse[k], w)) for _, k, w in parts),
        declared=tuple(kind for _, kind, _ in parts),
        weights=tuple(weight for *_, weight in parts),
        layers=tuple(layer for layer, *_ in parts),
        poisson_layer=layers[poisson[0]] if poisson else None,
        origin=slots,
    )
    return Split(
        found, tuple(weights), tuple(classes), tuple(at_start), None if is_exact else order
    )


def steps_in_weight(event: Event) -> set[sp.Expr]:
    """Its parts that jump with the edge's weight, and are constant between their jumps."""
    kinds = (sp.Rel, sp.floor, sp.ceiling, sp.sign, sp.Heaviside)
    parts = {part for expr in event.expressions for part in evaluable(expr).atoms(*kinds)}
    return {part for part in parts if part.has(EDGE_WEIGHT)}


def _fixed_steps(event: Event) -> list[sp.Expr]:
    return [step for step in steps_in_weight(event) if step.free_symbols == {EDGE_WEIGHT}]


def _reads_finely(events: Sequence[Event], slots: Slots, kinds: list[int]) -> bool:
    """Whether some rate tells apart two weights of these kinds that lie between the same steps."""
    own = [c for c in range(len(slots)) if slots.kind(c) in kinds]
    sums = [strengths(end, len(slots))[c] for end in ("me", "other") for c in own]

    def reads(part: sp.Basic, steps: list[sp.Expr]) -> bool:
        return part == EDGE_WEIGHT or part not in steps and any(reads(x, steps) for x in part.args)

    return any(
        event.has(*sums)
        or {*event.kinds} & {*kinds}
        and any(reads(evaluable(expr), _fixed_steps(event)) for expr in event.expressions)
        for event in events
    )


def _pieces(events: Sequence[Event], weights: np.ndarray) -> np.ndarray:
    """A number for each weight, which changes wherever a rate jumps at a fixed weight."""
    steps = [step for event in events for step in _fixed_steps(event)]
    values = [np.zeros(len(weights)), *(evaluated(x, {EDGE_WEIGHT: weights}) for x in steps)]
    return np.unique(np.nan_to_num(values), axis=1, return_inverse=True)[1].ravel()


def _joined(kinds: range, pairs: Iterable[tuple[int, int]]) -> list[list[int]]:
    """For each kind, all that a chain of these pairs leads to."""
    sets = [[kind] for kind in kinds]
    for a, b in pairs:
        for kind in (union := sorted({*sets[a], *sets[b]})):
            sets[kind] = union
    return sets


def _weights(network: Graph | Layers, kinds: list[int], if_none: Classes | None = None) -> Classes:
    if isinstance(network, Layers):
        layers = [network.by_kind[kind] for kind in kinds]
        weights = np.concatenate([layer.weights for layer in layers])
        amounts = np.concatenate([np.multiply(x.chances, x.mean_degree) for x in layers])
    elif network.weights is None or network.kinds is None or network.slots is None:
        weights = amounts = np.zeros(0)
    else:
        both = [*kinds, *(network.slots.reverse[kind] for kind in kinds)]
        weights, amounts = network.weights, np.isin(network.kinds, both) * 1.0
    return if_none if if_none and not amounts.any() else tallied(weights, amounts)


def _is_poisson(network: Graph | Layers, kinds: list[int]) -> bool:
    layers = (
        [network.by_kind[kind].network for kind in kinds] if isinstance(network, Layers) else []
    )
    layers = [layer for layer in layers if layer.has_edges]
    return bool(layers) and all(isinstance(layer, Poisson | Mixing) for layer in layers)


def split_events(
    events: Sequence[Event], declared: Slots, by: Split, sizes: Mapping[str, float] | None = None
) -> Iterator[tuple[int, Event]]:
    """Each with its rule's number. Only a birth, or one that copies, keeps several kinds."""
    slots, readings = by.slots, dict[sp.Expr, sp.Expr]()
    for end, slot in product(("me", "other"), range(len(declared))):
        parts = [c for c in range(len(slots)) if slots.declared_slot(c) == slot]
        n = [(counts(end, len(slots))[c], exact(slots.weights[slots.kind(c)])) for c in parts]
        readings[counts(end, len(declared))[slot]] = sp.Add(*(count for count, _ in n))
        readings[strengths(end, len(declared))[slot]] = sp.Add(*(w * count for count, w in n))
    readings = {old: new for old, new in readings.items() if old != new}
    for number, event in enumerate(events, 1):
        event = event.mapped(lambda expr: expr.xreplace(readings))
        if event.links:
            part_of_all = ByGroup(MY_GROUP, *map(exact, sizes.values())) if sizes else 1
            links = event.links._replace(parts=tuple(by.chances(event.kinds[0]).tolist()))
            event = replace(event, rate=event.rate * part_of_all, links=links)
        if event.other is None and (event.links or not event.targets):
            kinds = tuple(part for kind in event.kinds for part in by.parts(kind))
            yield number, replace(event, kinds=kinds)
            continue
        for kind in event.kinds:
            for place, part in enumerate(by.parts(kind)):
                rate = event.rate.xreplace({EDGE_WEIGHT: exact(slots.weights[part])})
                if event.other is None:  # a new edge draws its weight
                    rate *= exact(by.chances(kind)[place])
                turns = event.edge_becomes not in (None, kind)
                new = by.parts(event.edge_becomes or 0)[place] if turns else None
                yield number, replace(event, rate=rate, kinds=(part,), edge_becomes=new)


def weights_by_slot(event: Event, slots: Slots) -> list[sp.Expr]:
    """Of a split event that copies: the weight of a neighbour in each slot."""
    return [
        event.weights[slots.state(c)].xreplace({EDGE_WEIGHT: exact(slots.weights[slots.kind(c)])})
        if slots.kind(c) in event.kinds
        else sp.S.Zero
        for c in range(len(slots))
    ]


def exact(number: float) -> sp.Expr:
    return sp.Integer(int(number)) if number % 1 == 0 else sp.Float(number)
