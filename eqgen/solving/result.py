"""What a solve returns."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from eqgen.checks import Scalar, concrete, is_traced, known
from eqgen.codegen.compiled import jitted
from eqgen.errors import EqgenError, unknown
from eqgen.integrator.problem import STATUSES, STEADY
from eqgen.shares import Shares, group_sizes, share_name, tables_of_details
from eqgen.solving.cycle import Cycle
from eqgen.solving.interpolating import Steps
from eqgen.solving.peaks import Peak, peak_of
from eqgen.systems.system import System, closed_of, layout_of, misfits_of

if TYPE_CHECKING:
    import pandas as pd


def path_of(result: "Result") -> Any:
    return result._path


def with_misfits(
    result: "Result", misfits: tuple[str, ...], earlier: "Result | None" = None
) -> "Result":
    """Those of its case, besides its system's and those of the result that it went on from."""
    every = (*misfits_of(result.system), *misfits, *(earlier._misfits if earlier else ()))
    return dataclasses.replace(result, _misfits=tuple(dict.fromkeys(every))) if every else result


def repeatable(result: "Result", repeat: Callable[[str, "Result"], "Result"]) -> "Result":
    """`repeat` solves again, for "flows" or "peaks". It is no field, which JAX would look into."""
    vars(result)["_repeat"] = repeat
    return result


def _flatten(shares: Shares[Any]) -> Any:
    return tuple(shares.values()), tuple(shares)


def _unflatten(names: Any, values: Any) -> Shares[Any]:
    return Shares(zip(names, values, strict=True))


jax.tree_util.register_pytree_node(Shares, _flatten, _unflatten)

_EDGE_DRIFT_ALLOWED = 1e-4
_MOST_NEIGHBORS = 100_000  # of a state's nodes, on average


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `solve` returns.

    Shares are by state, edge type or output, as "C" and "C-D". Edge shares are of the edges at the
    start, so that lost edges show. After a start without any, they are edges per node. "C-D[work]"
    counts only the edges of one kind, and "C[old]" is a share within one group.

    With births or deaths, the states' shares are of the living. "size" is then the number of those
    over the start's, and "size[old]" the same for one group.

    Fields:
        final: Each share at the end.
        time: When that was.
        times: The times of the trajectory.
        trajectory: Each share at those times. After a steady state they are the final ones, and
            after any other early end NaN.
        degree_distribution: By state, the share of all nodes at each final degree from 0. Empty for
            `mf`, `pa` and `graph-pa`.
        activity: Changes of state per node and time, at the end. It vanishes in a frozen state.
        node_drift, edge_drift: The relative change in the numbers of nodes, but for births and
            deaths, and of edges.
        mass_at_kmax: The largest share of nodes held back at kmax, or cut off at the start. With
            links `by_degree`, each of those counts once for each of its edges.
        steps: The number of accepted steps.
        state: The flat state at the end, as `system` lays it out.
        status_code: The status as a number, usable under jit: 0 unsettled, 1 steady, 2 until, 3
            failed, 4 extinct, 5 unbounded.
        system: The system that was solved, with the kmax that was chosen.
        parameters: The value of every parameter.
        mean_degree: That of the start's network.
        edge_unit: The edges per node at the start, of which edge shares are parts; 1 if there
            were none. A solve that goes on from this one keeps it.
        cycle: The `Cycle` that the solve has come to, or None. Under jit, vmap or grad it is None.
    """

    final: Shares[Scalar]
    time: Scalar
    times: Any
    trajectory: Shares[Any]
    degree_distribution: Shares[Any]
    activity: Scalar
    node_drift: Scalar
    edge_drift: Scalar
    mass_at_kmax: Scalar
    steps: Scalar
    state: Any
    status_code: Scalar
    _state_is_steady: Scalar
    system: System = dataclasses.field(metadata={"static": True})
    parameters: dict[str, Scalar] = dataclasses.field(default_factory=dict)
    mean_degree: Scalar = None
    edge_unit: Scalar = None
    cycle: Cycle | None = None
    _rests_unstably: Scalar = None
    _creeps: Scalar = None
    _lost_a_share: Scalar = None
    _path: Steps | None = None  # if rates are to be checked on it, or a peak is to be found
    _flows: Any = None  # [flow, time], if they were counted
    _misfits: tuple[str, ...] = dataclasses.field(default=(), metadata={"static": True})

    @property
    def status(self) -> Any:
        """Why it stopped: "steady", "until", "unsettled" or "failed". Under vmap, an array.

        A population can also be "extinct", with the shares of its last survivors, or "unbounded".
        """
        if is_traced(self.status_code):
            raise EqgenError("Under jit the status is not known yet. Return the result first.")
        names = np.array(STATUSES)[np.asarray(self.status_code)]
        return names if names.ndim else str(names)

    @property
    def size(self) -> Any:
        """The number of living nodes over that at the start, at `times`."""
        has_turnover = closed_of(self.system).process.slots.has_turnover
        return self.trajectory["size"] if has_turnover else 1 + 0 * self.times

    @property
    def kmax(self) -> int | None:
        """The largest degree held; None for `mf`, `pa` and `graph-pa`."""
        return self.system.degrees[-1] if self.system.degrees else None

    @property
    def nodes(self) -> "pd.DataFrame":
        """Under `graph-pa`: each node's final chance of each state, by the graph's own names."""
        layout, states = layout_of(self.system), self.system.model.states
        if layout.graph is None:
            raise EqgenError(
                f"The closure {self.system.closure} does not follow single nodes. Use graph-pa."
            )
        if np.ndim(self.time) or concrete(self.time) is None or is_traced(self.state):
            raise EqgenError("A table of nodes needs one solve, outside jit, vmap and grad.")
        parts = layout.closed.program.call("unpack", known(self.state), layout.tables)
        chances = len(layout.graph.nodes) * np.transpose(parts[: len(states)])
        return layout.graph.table(np.clip(chances, 0, 1), states)

    def flow(self, old: str | None, new: str | None) -> Any:
        """The changes from one state to another so far, per node of the start, at `times`.

        The first call solves once more, and counts all flows on the way.

        Arguments:
            old, new: The two states. Births come from None, and deaths go to None.
        """
        weights = closed_of(self.system).process.flow_weights(old, new)
        return weights[weights > 0] @ self._solved_again("flows")._flows[weights > 0]

    def group(self, name: str) -> "GroupResult":
        """What happened within one group: `final`, `times`, `trajectory`, `size`, `flow`, `peak`.

        They are as here, but only of the states, and per node of that group.

        Arguments:
            name: The group's name.
        """
        return GroupResult(self, name)

    def peak(self, share: str) -> Peak:
        """The highest value of a share or an output up to the end of the solve, and its time.

        The first call solves once more, in shorter steps.

        Arguments:
            share: Its name.
        """
        name, closer = share_name(share, list(self.final)), self._solved_again("peaks")
        given = closer._path, closer.parameters, closer.edge_unit, closer.mean_degree
        found = jitted(peak_of, closed_of(self.system), name)(
            *jax.tree.map(lambda x: x * 1.0 if isinstance(x, int) else x, given),
            closer.status_code == STEADY,
            vars(self)["_repeat"].rtol,
        )
        unless_failed = 1 + 0 * closer.final[name]
        found = jax.tree.map(lambda x: x * unless_failed, found)
        return jax.tree.map(lambda x: x if is_traced(x) else float(x), found)

    def _solved_again(self, purpose: str) -> "Result":
        if "_repeat" not in vars(self):
            raise EqgenError(
                f"Only a result as solve returned it has {purpose}. Read them inside the same jit "
                "or vmap, and return those."
            )
        return vars(self)["_repeat"](purpose, self)

    @property
    def problems(self) -> dict[str, str]:
        """Its doubts, by kind: failed, unsettled, unbounded, unstable, kmax, edges and misfit."""
        return self._of_the_solve() | ({"misfit": " ".join(self._misfits)} if self._misfits else {})

    def _of_the_solve(self) -> dict[str, str]:
        system, closed, found = self.system, closed_of(self.system), {}
        stopped = f"at t = {float(self.time):.6g}, after {int(self.steps)} steps"
        if self.status == "failed":
            found["failed"] = (
                f"The solve of {closed.title} failed {stopped}: a rate or a share left the range "
                "that makes sense. Look for a rate that overflows, or lower rtol."
            )
        elif self.status == "unbounded":
            found["unbounded"] = (
                f"The population of {closed.title} grows without bound, so it has no steady state. "
                f"The solve stopped {stopped}, and the shares are those at that time. Give an "
                "until (--until), or let births fall as population.size rises."
            )
        elif self._lost_a_share:
            found["unsettled"] = (
                f"In {closed.title}, a share fell too far to be followed, to less than one node of "
                "any network, and then grew again. From there on the shares are wrong. Give an "
                "earlier until, or add a small rate at which that state arises."
            )
            return found
        elif self.status == "unsettled" and self._state_is_steady:
            found["unsettled"] = (
                f"The derivatives of {closed.title} had not settled {stopped}, though its "
                "shares had. The steady state may not be differentiable here. Move off this value."
            )
        elif self.status == "unsettled" and self.cycle:
            cycle = self.cycle
            share = max(system.model.states, key=lambda s: round(cycle.high[s] - cycle.low[s], 9))
            found["unsettled"] = (
                f"{closed.title} did not settle: it is on a cycle of period {cycle.period:.4g}, "
                f"with {share} from {cycle.low[share]:.4g} to {cycle.high[share]:.4g}. It stopped "
                f"{stopped}, and the shares are those at that time. See the result's cycle, or "
                "give an until."
            )
        elif self._rests_unstably:
            found["unstable"] = (
                f"{closed.title} rests on an unstable state, which the least change would leave: "
                "the start is symmetric, lacks a state, or is steady itself. Move it a little."
            )
        elif self.status == "unsettled":
            apart = "1e4" if closed.traits.jacobian == "none" else "1e12"  # by implicit steps
            found["unsettled"] = (
                f"{closed.title} did not settle or reach its end: it stopped {stopped}, and the "
                "shares are those at that time. Give an until that it can reach, or in Python "
                f"raise the max_steps of solve. Rates more than {apart} apart are out of its reach."
            )
            if closed.process.slots.has_turnover and self.final["size"] > 1:
                found["unsettled"] += (
                    f" The population has grown to {float(self.final['size']):.3g} times its "
                    "start, and needs an until if it grows without bound."
                )
        if hubs := self._states_of_hubs():
            found["kmax"] = (
                f"In {closed.title}, the last {hubs[0]} nodes have over {_MOST_NEIGHBORS:,} "
                "neighbours each, as only an infinite network allows. In a real one they would be "
                "gone, with their edges. Let the newborn link to other states too, or use "
                "eqgen.sim."
            )
        lost = float(self.edge_drift) if closed.process.keeps_edge_count else 0
        change = f"{abs(lost):.2%} of the edges were {'lost' if lost < 0 else 'gained'}"
        if self.mass_at_kmax > closed.traits.allowed_at_kmax:
            found["kmax"] = (
                f"kmax = {self.kmax} is too small: it holds back a share of "
                f"{float(self.mass_at_kmax):.2g}"
                f"{f', and {change}' if abs(lost) > _EDGE_DRIFT_ALLOWED else ''}. Raise kmax."
            )
        elif abs(lost) > _EDGE_DRIFT_ALLOWED:
            cure = (
                "Raise kmax."
                if closed.traits.conserves_edges
                else "The closure ame conserves them."
            )
            found["edges"] = f"Under {system.closure}, {change}, though no rule does that. {cure}"
        elif self._creeps:
            found["kmax"] = (
                f"The shares of {closed.title} were still creeping {stopped}. Edges that leak away "
                f"at kmax = {self.kmax} may cause that, or hide a slow change that ends far from "
                "here. Raise kmax, or give a much later until, and compare."
            )
        return found

    def _states_of_hubs(self) -> list[str]:
        """Those that have all but gone, while the newborn still link to them."""
        closed, found = closed_of(self.system), []
        for s, state in enumerate(closed.process.states * closed.slots.has_turnover):
            own = (x for x in closed.shares if x.is_edge and not x.is_detail and s in x.states)
            edges = sum(self.final[share.name] for share in own) * self.edge_unit
            nodes = max(self.final[state], _EDGE_DRIFT_ALLOWED / _MOST_NEIGHBORS)
            found += [state] * bool(edges > _MOST_NEIGHBORS * nodes * self.final["size"] > 0)
        return found

    def __repr__(self) -> str:
        if not isinstance(self.status_code, int | np.integer):
            return f"Result({self.system!r}, final={self.final})"
        reason = {
            "steady": "steady state by",
            "until": "stopped at",
            "unsettled": "not settled by",
            "failed": "failed at",
            "extinct": "died out by",
            "unbounded": "still growing at",
        }[self.status]
        kmax = "" if self.kmax is None else f", kmax = {self.kmax}"
        if layout_of(self.system).thinned:
            kmax += f" ({len(self.system.degrees)} representative degrees)"
        closed = closed_of(self.system)
        details = [share for share in closed.shares if share.is_detail]
        in_tables = {*(share.name for share in details), *group_sizes(closed.process.slots)}
        names = [name for name in self.final if name not in in_tables]
        width = max(map(len, names))
        lines = [f"{closed.title}{kmax}: {reason} t = {float(self.time):.4g}"]
        lines += [
            f"  {name:{width}}  {round(x, 5) + 0:{'.5e' if abs(x) > 1e9 else '.5f'}}"
            for name, x in ((name, float(self.final[name])) for name in names)
        ]
        if self.cycle:
            low, high = self.cycle.low, self.cycle.high
            lines[0] += f", on a cycle of period {self.cycle.period:.4g}"
            for i, name in enumerate(names, 1):
                lines[i] += f"  from {low[name]:.5f} to {high[name]:.5f}"
        return "\n".join([*lines, *tables_of_details(closed.process.slots, details, self.final, 5)])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GroupResult:
    """What `Result.group` returns. All shares are of the group's own nodes."""

    _result: Result
    name: str

    def __post_init__(self) -> None:
        process = closed_of(self._result.system).process
        if self.name not in process.slots.groups:
            raise unknown("group", self.name, process.slots.groups, process.name)

    def _within(self, shares: Shares[Any]) -> Shares[Any]:
        slots = closed_of(self._result.system).process.slots
        names = (*slots.states, *["size"] * slots.has_turnover)
        return Shares((s, shares[f"{s}[{self.name}]"]) for s in names)

    @property
    def final(self) -> Shares[Any]:
        return self._within(self._result.final)

    @property
    def times(self) -> Any:
        return self._result.times

    @property
    def trajectory(self) -> Shares[Any]:
        return self._within(self._result.trajectory)

    @property
    def size(self) -> Any:
        return self.trajectory.get("size", self._result.size)

    def flow(self, old: str | None, new: str | None) -> Any:
        closed_of(self._result.system).process.change(old, new)
        return self._result.flow(*(state and f"{state}[{self.name}]" for state in (old, new)))

    def peak(self, share: str) -> Peak:
        return self._result.peak(f"{share_name(share, [*self.final])}[{self.name}]")

    def __repr__(self) -> str:
        width = max(map(len, self.final))
        lines = (f"  {s:{width}}  {round(float(x), 5) + 0:.5f}" for s, x in self.final.items())
        return "\n".join([f"{closed_of(self._result.system).title}, within {self.name}", *lines])
