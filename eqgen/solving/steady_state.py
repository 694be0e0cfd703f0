"""The equilibrium that a result has come to, with its stability."""

import numpy as np

from eqgen.checks import known
from eqgen.integrator import problem
from eqgen.solving.result import Result
from eqgen.solving.task import RTOL
from eqgen.steady.bordered import Path
from eqgen.steady.equilibrium import Equilibrium, equilibrium_after
from eqgen.steady.faces import Faces
from eqgen.steady.field import field_of, is_worth_trying
from eqgen.steady.linear import Singular
from eqgen.steady.moments import field_state
from eqgen.systems import initial
from eqgen.systems.system import layout_of

# A solve whose shares are within this of an equilibrium's has come to that one.
ARRIVED = 20 * RTOL
# Past so many unknowns, or bytes of the Jacobian, the check would cost far more than the solve.
_LARGEST_CHECKED, _MOST_MEMORY = 30_000, 400e6


def is_frozen(result: Result) -> bool:
    return bool(problem.is_frozen(result.activity, result.time))


def equilibrium_of(result: Result, far: bool = True) -> Equilibrium | None:
    layout, y = layout_of(result.system), np.array(known(result.state))
    process, field = layout.closed.process, field_of(layout)
    values = [float(known(result.parameters[name])) for name in process.parameters]
    inputs = np.array(
        [*values, *field.census.shares_in_groups(y), float(known(result.mean_degree))]
    )
    here = initial.Given(tuple(layout.closed.program.call("unpack", y, layout.tables)))
    faces, y = Faces(field, here, None, [inputs]), field_state(layout, y)
    try:
        equilibrium = equilibrium_after(
            faces, Path.straight(inputs, 0 * inputs), 0.0, y, float(known(result.time)), far
        )
        return equilibrium if equilibrium and equilibrium.spectrum else None
    except Singular:
        return None


def is_beside_stable_state(result: Result) -> bool:
    """Whether a solve has only a slow mode left to go."""
    equilibrium = equilibrium_if_cheap(result)
    if equilibrium is None or not equilibrium.is_stable:
        return False
    way = equilibrium.face.bordered.field.census.readings @ (equilibrium.y - result.state)
    return bool(abs(way).max() < ARRIVED * equilibrium.shares.sum())


def equilibrium_if_cheap(result: Result) -> Equilibrium | None:
    layout = layout_of(result.system)
    if np.size(result.state) > _LARGEST_CHECKED or not is_worth_trying(layout):
        return None
    return equilibrium_of(result, far=False) if field_of(layout).memory <= _MOST_MEMORY else None
