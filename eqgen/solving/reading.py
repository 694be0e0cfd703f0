"""From the solver's steps to a Result. It runs in NumPy unless JAX is tracing, which is slower."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.checks import is_traced
from eqgen.closures.exhaustion import size_of_last_node
from eqgen.codegen.compiled import jitted
from eqgen.declare.outputs import as_reported
from eqgen.integrator.problem import (
    EXTINCT,
    FAILED,
    STEADY,
    UNTIL,
    Facts,
    Solution,
    Values,
    is_frozen,
)
from eqgen.precision import EMPTY, ROUNDING, SEED
from eqgen.shares import Shares
from eqgen.solving.cycle import Cycle, cycle_in, oscillates
from eqgen.solving.interpolating import Steps
from eqgen.solving.rates import driven_doubtful
from eqgen.solving.result import Result
from eqgen.solving.task import RTOL, Task
from eqgen.systems.joint import as_table
from eqgen.systems.system import System, closed_of, layout_of

TRAJECTORY_POINTS = 501
_LOWEST_SHARE = -1e-4  # any lower is no rounding of 0, and the solve has failed
_PER_STEP = 16  # points, for a cycle's extremes


class _Origin(NamedTuple):
    """What a result owes to its task, or to the result that it went on from."""

    cut_off: Any
    node_drift: Any
    edge_unit: Any
    most_creep: Any


def read(task: Task, values: Values, facts: Facts) -> Result:
    system, times, earlier = task.system, task.times, task.earlier
    origin = _Origin(
        0.0 if earlier else layout_of(system).mass_cut_off(task.case.start.network),
        earlier and earlier.node_drift,
        earlier and earlier.edge_unit,
        3 * max(task.rtol, RTOL),
    )
    given: dict[str, Any] = {
        "parameters": dict(task.case.values),
        "mean_degree": task.case.start.network.mean_degree,
    }
    if driven_doubtful(task.case.process) or task.follows_closely or task.keeps_steps:
        given["_path"] = Steps(facts.times, facts.steps, values.readings)
    if any(map(is_traced, (values.readings, facts.times, times))):
        return _with_outputs(
            replace(jitted(_read, jnp, system)(values, facts, times, origin), **given)
        )
    values, facts = jax.tree.map(lambda x: np.asarray(x)[()], (values, facts))
    result = _with_outputs(replace(_read(np, system, values, facts, times, origin), **given))
    if result.status in ("unsettled", "until") and keeps_oscillating(task, values, facts):
        return replace(result, cycle=_cycle(result, values, facts))
    return result


def _with_outputs(result: Result) -> Result:
    process = closed_of(result.system).process
    if not (process.outputs or process.slots.has_turnover):
        return result
    final, trajectory = (_and_outputs(result, x) for x in (result.final, result.trajectory))
    return replace(result, final=final, trajectory=trajectory)


def _and_outputs(result: Result, shares: Mapping[str, Any]) -> Shares[Any]:
    process, units = closed_of(result.system).process, (result.edge_unit, result.mean_degree)
    return Shares(as_reported(process.outputs, process.slots, result.parameters, shares, *units))


def returns_from_trough(task: Task, values: Values, facts: Facts) -> bool:
    """Whether a state's share was below the floor, as mere noise, and then came to matter."""
    sizes = abs(_shares(task, values, facts))
    # One that a rate feeds from 0 has to pass any floor. That is harmless at the deepest.
    counts = np.maximum.accumulate(sizes >= task.floor) | (sizes[0] > 0) | (task.floor > EMPTY)
    was_lost = np.maximum.accumulate(counts & (sizes < task.floor) & (sizes > 0))
    return bool(np.any(was_lost & (sizes > ROUNDING)))


def keeps_oscillating(task: Task, values: Values, facts: Facts) -> bool:
    return oscillates(_shares(task, values, facts), task.floor)


def _shares(task: Task, values: Values, facts: Facts) -> np.ndarray:
    """[step, state]. The population's size comes last, if it changes."""
    shares = closed_of(task.system).shares
    own = [not (share.is_edge or share.is_detail) for share in shares]
    return np.asarray(values.readings)[: int(facts.steps) + 1, 0, :-1][:, own]


def _cycle(result: Result, values: Values, facts: Facts) -> Cycle | None:
    count, names = int(facts.steps), closed_of(result.system).share_names
    times = Steps(facts.times, count, None).spread(np, _PER_STEP * count + 1)[:-1]
    units = closed_of(result.system).units(result.edge_unit)
    shares = Steps(facts.times, count, values.readings).at(np, times)[:, :-1] / units
    named = _and_outputs(result, dict(zip(names, np.maximum(shares, 0).T, strict=True)))
    return cycle_in(times, np.transpose([*named.values()]), tuple(named))


def _read(
    xp: Any, system: System, values: Values, facts: Facts, times: Any, origin: _Origin
) -> Result:
    closed = closed_of(system)
    names, states = closed.share_names, system.model.states
    steps = Steps(facts.times, facts.steps, values.readings)
    time, times = steps.end, steps.spread(xp, TRAJECTORY_POINTS) if times is None else times
    edges = closed.edges_in(values.readings[0, 0])
    has_edges, edges = edges > 0, xp.where(edges > 0, edges, 1)[()]
    unit, cut_off = edges, origin.cut_off
    if origin.edge_unit is not None:
        unit = origin.edge_unit
        cut_off = 1 + origin.node_drift - values.readings[0, 0, : len(states)].sum()
    units = closed.units(unit)
    final = values.readings[facts.steps, 0, :-1] / units
    trajectory = steps.at(xp, times)[:, :-1] / units
    status, size, first_size = facts.status, xp.ones(()), xp.ones(())
    if closed.process.slots.has_turnover:
        of_size = values.readings[:, 0, names.index("size")]
        size, first_size = of_size[facts.steps], of_size[0]
        is_gone = size < max(SEED, size_of_last_node(closed.process.events))
        status = xp.where(is_gone & ((status == UNTIL) | (status == STEADY)), EXTINCT, status)
    # After a steady state the shares are known. After any other early end they are not.
    known = (times <= time) | (status == STEADY) | (status == UNTIL) | (status == EXTINCT)
    flows = None if values.flows is None else flows_at(xp, values, facts, times)
    by_degree = [_at_every_degree(xp, system, shares) for shares in values.by_degree]
    sound = xp.all(final > _LOWEST_SHARE) & xp.all(xp.isfinite(final))
    return Result(
        final=Shares(zip(names, final, strict=True)),
        time=time,
        times=times,
        trajectory=Shares(zip(names, xp.where(known, trajectory.T, np.nan), strict=True)),
        degree_distribution=Shares(zip(states, by_degree, strict=False)),
        activity=values.activity,
        node_drift=final[: len(states)].sum() - 1,
        edge_drift=closed.edges_in(final * units) * size / edges / first_size - has_edges
        if closed.derivation.edges
        else 0 * time,
        mass_at_kmax=xp.maximum(facts.kmax_mass, cut_off),
        # Computed, since under jax.hessian what is only passed on stays hidden.
        steps=facts.steps + 0,
        state=values.state,
        status_code=xp.where(sound, status, FAILED)[()],
        _state_is_steady=facts.state_is_steady | False,
        system=system,
        edge_unit=unit,
        _creeps=(status == STEADY) & _creeps(xp, steps, origin.most_creep * units),
        _flows=None if flows is None else xp.where(known, flows.T, np.nan),
    )


def _creeps(xp: Any, steps: Steps, most: Any) -> Any:
    """Whether a share has not slowed down, and would move so far in as long a time again.

    The test for a steady state forgives that where edges leak at kmax, which may be the cause.
    """
    before = xp.maximum(steps.count - 1, 0)
    moved, slowed = abs(steps.readings[steps.count] - steps.readings[before])[:, :-1]
    length = steps.end - steps.times[before]
    return xp.any((moved >= slowed * steps.end) & (moved * steps.end > most * length))


def flows_at(xp: Any, values: Values, facts: Facts, times: Any) -> Any:
    """[time, flow]. In a steady state they go on at their last rate."""
    steps = Steps(facts.times, facts.steps, values.flows)
    rates = steps.readings[steps.count, 1] * ~is_frozen(values.activity, steps.end)
    return steps.at(xp, times) + xp.maximum(times - steps.end, 0)[:, None] * rates


def _at_every_degree(xp: Any, system: System, shares: Any) -> Any:
    if thinned := layout_of(system).thinned:
        return xp.maximum(thinned.spreading @ shares, 0)
    totals = as_table(layout_of(system).rows).sum(1)
    if xp is np:
        return np.bincount(totals, shares, system.degrees[-1] + 1)
    return jax.ops.segment_sum(shares, totals, system.degrees[-1] + 1)


def read_derivative(
    result: Result, solution: Solution, change: Values, direction: Sequence[float], times: Any
) -> Shares[np.ndarray]:
    """That of each share and output at these times, where the inputs move in this direction."""
    closed, unit, facts = closed_of(result.system), result.edge_unit, solution.facts
    process, more_edges = closed.process, closed.edges_in(change.readings[0, 0])
    shares, changes = (
        (Steps(facts.times, facts.steps, x.readings).at(np, times)[:, :-1] / closed.units(unit)).T
        for x in (solution.values, change)
    )
    found = Shares(
        (share.name, x - share.is_edge * own * more_edges / unit)
        for share, own, x in zip(closed.shares, shares, changes, strict=True)
    )
    if not (process.outputs or process.slots.has_turnover):
        return found
    values = {name: float(x) for name, x in result.parameters.items()}
    at = values, dict(zip(found, shares, strict=True)), unit, result.mean_degree
    moved = dict(zip(values, direction, strict=False)), dict(found), more_edges, direction[-1]
    at, moved = jax.tree.map(lambda x: np.asarray(x, float), (at, moved))
    reported = functools.partial(as_reported, process.outputs, process.slots)
    return Shares(jax.tree.map(np.asarray, jax.jvp(reported, at, moved)[1]))
