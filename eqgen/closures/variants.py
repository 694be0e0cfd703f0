"""A model's equations with something more, made from their terms. Only who asks pays for it."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import sympy as sp

from eqgen.closures.notation import At, Derivation, Name, name_of
from eqgen.closures.terms import Step, Term
from eqgen.declare.events import OUTSIDE
from eqgen.declare.symbols import Parameter


class Variant(Hashable, Protocol):
    def of(self, derivation: Derivation) -> Derivation: ...


@dataclass(frozen=True)
class WithFlows:
    """The fluxes end with those of these changes of state, which the solver then integrates.

    Each is a sum of rules' fluxes, and so does not alter which is the weakest.
    """

    changes: tuple[tuple[int, int], ...]

    def of(self, derivation: Derivation) -> Derivation:
        flows = dict.fromkeys(self.changes, sp.S.Zero)
        for term in derivation.terms:
            fluxes = [term.flux] * len(term.event.flows)
            if term.other_flux is not None:
                fluxes[-1] = term.other_flux
            for change, flux in zip(term.event.flows, fluxes, strict=True):
                flows[change] += flux * derivation.size
        return replace(derivation, fluxes=(*derivation.fluxes, *flows.values()), flows=len(flows))


# It multiplies the matrix F. A seed then neither grows nor shrinks where it is 1 / R.
ON_NEW_CASES = Parameter("factor on new cases", 1, (0, None))


@dataclass(frozen=True)
class NextGeneration:
    """With a factor on the gains from the events that take a node out of these states."""

    background: tuple[int, ...]

    def of(self, derivation: Derivation) -> Derivation:
        gains = defaultdict(list)
        for term in derivation.terms:
            for left, gain in self._gains(term, len(derivation.states)):
                gains[name_of(left)].append((ON_NEW_CASES - 1) * gain)
        derivatives = (replace(e, terms=(*e.terms, *gains[e.name])) for e in derivation.derivatives)
        return replace(derivation, derivatives=tuple(derivatives))

    def _gains(self, term: Term, states: int) -> Iterator[tuple[sp.Expr, sp.Expr]]:
        """A node that was a seed already is no new case, whatever class it moves to."""
        others = (*self.background, OUTSIDE)
        new = [b for a, b in term.event.flows if a in others and b not in others]
        if not new:
            return
        steps = [change for change in term.jump if isinstance(change, Step)]
        for step in steps:
            if (counted := name_of(step.unknown).counted).what == "nodes":
                yield step.unknown, term.flux * new.count(counted.states[0])
            else:
                parts = (
                    x for x in sp.Add.make_args(step.amount) if not x.could_extract_minus_sign()
                )
                yield step.unknown, term.flux * sp.Add(*parts)
        for each in () if steps else term.contributions:
            gain = each.value + sp.Add(*each.losses) * each.left
            counted = name_of(each.left).counted
            if counted.what == "nodes" and not counted.by and counted.states[0] not in new:
                continue
            if counted.what == "cliques":
                yield each.left, gain * self._was_without_cases(gain, name_of(each.left), states)
                continue
            movers = (entry.name for entry in gain.atoms(At))
            if not (
                self._counts_seeds(name_of(each.left)) and any(map(self._counts_seeds, movers))
            ):
                yield each.left, gain

    def _was_without_cases(self, gain: sp.Expr, cliques: Name, states: int) -> sp.Expr:
        """Nor is a clique that held one, so its later cases are put down to the first.

        A pair is an edge, all of whose gains count under the other closures.
        """
        before = next((x.indices[0] for x in gain.atoms(At) if x.name == cliques), ())
        cases = (count for c, count in enumerate(before) if c % states not in self.background)
        is_old = sp.And(sp.Add(*cases) > 0, sp.Add(*before) > 2)
        return sp.Piecewise((0, is_old), (1, True))

    def _counts_seeds(self, name: Name) -> bool:
        is_nodes = name.is_unknown and name.counted.what == "nodes"
        return is_nodes and name.counted.states[0] not in self.background
