"""Go on from an earlier result: its state on another grid, and the solves that led to it."""

from collections.abc import Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from eqgen.checks import Scalar, concrete, is_traced
from eqgen.codegen.runtime import positions
from eqgen.declare.case import Case, checked_case
from eqgen.declare.model import start_reads
from eqgen.declare.symbols import Parameter, time
from eqgen.errors import EqgenError, warn
from eqgen.integrator.differentiable import Stage
from eqgen.networks.degrees import Poisson
from eqgen.networks.start import Start
from eqgen.solving.result import Result
from eqgen.systems.clique_sizes import stand_in
from eqgen.systems.entries import axes_of, index_values
from eqgen.systems.layout import Layout
from eqgen.systems.system import System, closed_of, layout_of

# Only while JAX traces them. They are no part of a Result, which may be changed or leave a jit.
STAGES: WeakKeyDictionary[Result, tuple[Stage, ...]] = WeakKeyDictionary()


def case_after(system: System, earlier: Result, parameters: Mapping[Any, Scalar] | None) -> Case:
    """Its start only stands in for the earlier state, with the same mean degree."""
    closed, before = closed_of(system), closed_of(earlier.system)
    if closed.process.states != before.process.states:
        raise EqgenError(
            f"The earlier result has the states {', '.join(before.process.states)}, and "
            f"{closed.process.name} has {', '.join(closed.process.states)}. Declare the same "
            "states, in the same order, in both models."
        )
    counts_alike = closed.traits.counts_cliques == before.traits.counts_cliques
    if counts_alike and closed.derivation.slots != before.derivation.slots:
        raise EqgenError(
            f"{closed.process.name} and {before.process.name} differ in their kinds of edge, their "
            "groups, the weights that they read, which kinds turn into which, or whether nodes are "
            "born or die. Declare those alike, with a rate of 0 for a rule that is not to act."
        )
    if closed.derivation.unknowns != before.derivation.unknowns:
        raise EqgenError(
            f"A result of {earlier.system.closure} does not hold the unknowns of {system.closure}. "
            "Use one closure for both solves."
        )
    check_single(earlier)
    if not is_traced(earlier.status_code) and earlier.status == "failed":
        raise EqgenError("The earlier solve failed, so it has no state to go on from.")
    network = layout_of(earlier.system).graph or before.process.network
    rows, mean_degree = layout_of(earlier.system).cliques, concrete(earlier.mean_degree)
    if rows and not network and mean_degree is not None:
        network = stand_in(rows, mean_degree)
    start = Start(network or Poisson(earlier.mean_degree), {closed.process.states[0]: 1})
    if isinstance(parameters, Mapping) and (first := earlier.system.model.start):
        # Those that only the first start read have done their work.
        done = {name for name in earlier.parameters if start_reads(first, name)}
        done -= set(system.model.parameters)
        parameters = {k: x for k, x in parameters.items() if getattr(k, "name", k) not in done}
    case = checked_case(system.model, start, parameters)
    given = {getattr(name, "name", name) for name in parameters or {}}
    reset = [
        name
        for name, value in case.values.items()
        if name not in given and concrete(earlier.parameters.get(name, value)) not in (None, value)
    ]
    if reset:
        warn(
            f"The earlier result had its own {' and '.join(reset)}, and this solve goes back to "
            "the default. Give the value again, or pass {**result.parameters, name: value}."
        )
    _warn_of_a_replay(case, earlier)
    return case


def _warn_of_a_replay(case: Case, earlier: Result) -> None:
    """A rule whose parameters have changed may have been given the new clock."""
    before = closed_of(earlier.system).process.events
    for event in case.process.events if concrete(earlier.time) else ():
        if event.has(time) and event in before:
            names = [x.name for e in event.expressions for x in e.atoms(Parameter)]
            if all(concrete(case.values[x]) == concrete(earlier.parameters[x]) for x in names):
                warn(
                    f"The clock restarts at 0, so {event.name} goes through its changes in time "
                    "again. Subtract the earlier result's time from its times, or solve in one go."
                )
                return


def check_single(result: Result) -> None:
    if np.ndim(result.time):
        raise EqgenError("This result holds several solves. Take one, or stay inside the vmap.")


def sources(earlier: Layout, layout: Layout) -> np.ndarray:
    """For each entry of a flat state, its place in the earlier one, or -1."""
    if layout.graph:
        return np.arange(layout.closed.program.size(layout.tables))
    slots, places, sizes = layout.closed.derivation.slots, {}, {}
    for axis in axes_of(layout.closed.derivation.unknowns):
        old, new = (index_values(axis, x.rows, slots) for x in (earlier, layout))
        places[axis], sizes[axis] = positions(old, new), len(old)
    parts, offset = [], 0
    for name in layout.closed.derivation.unknowns:
        place, size = np.arange(len(slots.groups) or 1), len(slots.groups) or 1
        for axis in name.counted.by:
            held = (place[:, None] >= 0) & (places[axis] >= 0)
            place = np.where(held, place[:, None] * sizes[axis] + places[axis], -1).ravel()
            size *= sizes[axis]
        parts.append(np.where(place >= 0, place + offset, -1))
        offset += size
    return np.concatenate(parts)
