"""Go on by implicit steps, where fast rates have held explicit ones too short to reach the end.

The error control and the verdict on a steady state are those of the explicit steps.
"""

import contextlib
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.integrator.accuracy import error_ratio, step_factor
from eqgen.integrator.equations import Equations
from eqgen.integrator.integrate import joined
from eqgen.integrator.problem import (
    STEADY,
    UNSETTLED,
    UNTIL,
    Array,
    Constants,
    Facts,
    Limits,
    Solution,
    Values,
    status_of_size,
)
from eqgen.integrator.settling import is_steady
from eqgen.integrator.step import Setting, Step
from eqgen.integrator.switching import Switching
from eqgen.parallel.stopping import checkpoint
from eqgen.precision import EPSILON
from eqgen.solving.reading import read
from eqgen.solving.steady_state import equilibrium_if_cheap, is_frozen
from eqgen.solving.task import Task
from eqgen.steady.field import field_of, is_worth_trying
from eqgen.steady.implicit import ERROR_CONSTANT, step, withstands_a_kick
from eqgen.steady.linear import Singular
from eqgen.systems.system import layout_of

_MOST_STEPS, _MOST_WORK = 4_000, 2e7  # the second in steps times unknowns


def finished(task: Task, begun: Solution) -> Solution | None:
    """Up to `until`, or to a steady state that is stable. None if it comes to neither."""
    layout, inputs = layout_of(task.system), np.array(task.inputs, float)
    if not is_worth_trying(layout):
        return None
    with contextlib.suppress(Singular), np.errstate(all="ignore"):
        if not (more := _onwards(task, begun)):
            return None
        whole = joined(begun, more)
        result = read(task, whole.values, whole.facts)
        if abs(result.node_drift) > 10 * task.rtol:  # rounding has added up over those steps
            return None
        if is_frozen(result) or result.status in ("extinct", "unbounded"):
            return whole
        # Long steps damp an oscillation even where it grows.
        if withstands_a_kick(field_of(layout), result.state, result.time, inputs):
            equilibrium = equilibrium_if_cheap(result) if task.until is None else None
            return whole if equilibrium is None or equilibrium.is_stable else None
    return None


def _onwards(task: Task, begun: Solution) -> Solution | None:
    layout, inputs, limits = layout_of(task.system), np.array(task.inputs, float), task.limits()
    field, program, parameters = (
        field_of(layout),
        layout.closed.program,
        inputs[: len(task.case.values)],
    )
    so_far = slice(int(begun.facts.steps) + 1)
    *_, earlier, t = np.asarray(begun.facts.times)[so_far]
    y, h, readings = (
        np.array(begun.values.state),
        t - earlier,
        np.asarray(begun.values.readings)[so_far],
    )
    times, path, peaks = [t], [readings[-1]], abs(readings[:, 0]).max(0)[program.reading_of_tally]
    flows = [] if begun.values.flows is None else [np.asarray(begun.values.flows)[so_far][-1]]
    jacobian = field.jacobian(y, inputs, 0 * inputs)
    for attempts in range(min(_MOST_STEPS, int(_MOST_WORK / len(y)))):
        checkpoint()
        end = min(t + h, float(limits.until))
        new, estimate, flowed = step(field, y, inputs, jacobian, end - t)
        ends = (y, new), (t, end)
        found = _judged(program, layout.tables, parameters, limits, *ends, estimate, peaks)
        ratio, factor, steady, higher, values = jax.tree.map(np.asarray, found)
        h = min((end - t) * factor, end)
        if not ratio < 1:
            continue
        t, y, peaks = end, new, higher
        times.append(t)
        path.append(values.readings)
        if flows:
            flows.append(np.array([flows[-1][0] + flowed, field.flows(y, inputs, y, 0 * y)]))
        status = UNTIL if t >= limits.until else STEADY if steady else UNSETTLED
        if status == UNSETTLED and program.size_tally is not None:
            size = values.readings[0, program.reading_of_tally[program.size_tally]]
            status = int(status_of_size(size, np.isinf(limits.until)))
        if status != UNSETTLED:
            counts = len(times) - 1, attempts + 1, status, steady, peaks[-1]
            facts = Facts(np.array(times), *map(np.array, counts))
            values = values._replace(flows=np.array(flows) if flows else None)
            return Solution(values._replace(readings=np.array(path)), [], facts)
        jacobian = field.jacobian(y, inputs, 0 * inputs)
    return None


@Compiled
def _judged(
    program: Program,
    tables: Constants,
    parameters: Array,
    limits: Limits,
    states: Sequence[Array],
    times: Sequence[jax.Array],
    estimate: Array,
    peaks: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array, Values]:
    """Of a step: its error ratio, the next one's factor, whether it is steady, and where it is."""
    constants = program.constants(tables, parameters)
    y0, y1, error = (program.call("unpack", flat, tables) for flat in (*states, estimate))
    setting = Setting(program, constants, limits)
    equations = Equations(Switching(setting))
    before, after = equations.at(times[0], (y0,)), equations.at(times[1], (y1,))
    tried = Step(setting, times[0], times[1], before, after, (error,))
    ratio = error_ratio(tried, peaks, ERROR_CONSTANT, is_explicit=False)
    peaks, by_degree = jnp.maximum(peaks, after.sizes), program.call("by_degree", y1, constants)
    values = Values(program.readings(after.tallies[0]), by_degree, after.activity, states[1])

    # So long a step is a Newton step. Its movement shows the speed better than the slope does, in
    # which fast rates magnify every error.
    def mean_slope(old: jax.Array, new: jax.Array) -> jax.Array:
        return jnp.copysign(abs(new - old) + EPSILON * abs(new), new - old) / tried.length

    tried = tried._replace(after=after._replace(slope=(jax.tree.map(mean_slope, y0, y1),)))
    # Further digits cost it few steps, and it has no stages that magnify rounding.
    steady = is_steady(
        tried, peaks, limits.rtol / 100, 8 * EPSILON, jnp.isinf(limits.until), ends_critical=True
    )
    return ratio, step_factor(ratio), steady, peaks, values
