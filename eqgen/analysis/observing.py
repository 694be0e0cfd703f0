"""Where a pass backwards begins: one share or output, as a function of the whole state."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from eqgen.codegen.compiled import Compiled
from eqgen.codegen.program import Program
from eqgen.declare.events import Overall
from eqgen.declare.outputs import as_reported
from eqgen.errors import EqgenError
from eqgen.integrator.problem import Array, Constants, State
from eqgen.solving.result import Result
from eqgen.systems.closed import Closed
from eqgen.systems.system import closed_of


@dataclass(frozen=True)
class Observed:
    result: Result
    name: str
    constants: Constants

    def value(self, y: State) -> float:
        return float(self._of_totals(np.asarray(self._read(y, 0)[0])))

    def gradient(self, y: State) -> State:
        closed = closed_of(self.result.system)
        if self.name in closed.share_names:
            slopes = self._of_totals(np.eye(len(closed.shares)))
        else:
            slopes = jax.grad(self._of_totals)(self._read(y, 0)[0])
        return self._read(y, slopes)[1]

    def _read(self, y: State, slopes: Any) -> tuple[Array, State]:
        closed = closed_of(self.result.system)
        return _totals(closed.program, self.constants, y, slopes + np.zeros(len(closed.shares)))

    def _of_totals(self, totals: Any) -> Any:
        closed, unit = closed_of(self.result.system), self.result.edge_unit
        shares = dict(zip(closed.share_names, (totals / closed.units(unit)).T, strict=True))
        if self.name in shares:
            return shares[self.name]
        output = {self.name: closed.process.outputs[self.name]}
        values = {name: float(value) for name, value in self.result.parameters.items()}
        return as_reported(output, closed.process.slots, values, shares, unit)[self.name]


@Compiled
def _totals(program: Program, constants: Constants, y: State, slopes: Array) -> Any:
    """The totals, and the gradient of their sum with these factors."""
    totals, pull = jax.vjp(lambda y: jnp.array(program.call("totals", y, constants)[:-1], float), y)
    return totals, pull(slopes)[0]


def check_no_unforeseen_jumps(closed: Closed, what: str) -> None:
    if closed.program.timing.has_unforeseen_jumps:
        rules = [e.name for e in closed.process.events if e.has(Overall)]
        raise EqgenError(
            f"{what} cannot follow the jump in the rate of "
            f"{closed.program.timing.unmarked or ' or '.join(rules)}, whose moment is not fixed. "
            "Round it off with eqgen.fermi, or use eqgen.sim."
        )
