"""What many runs of one model gave."""

import functools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from eqgen.checks import check_whole
from eqgen.errors import EqgenError, unknown
from eqgen.networks.graph import Graph
from eqgen.networks.members import by_name
from eqgen.parallel.tasks import run_tasks
from eqgen.shares import Shares, group_sizes, reported, tables_of_details
from eqgen.sim.engine.experiment import Experiment
from eqgen.sim.engine.run import Outcome, Run
from eqgen.sim.history import changes_so_far, history_table, with_newborn
from eqgen.sim.moments import Moments


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Ensemble:
    """What `simulate` returns: many runs, under the names that the equations use.

    An output is computed run by run, and then averaged. So are the shares of the living, which are
    all 0 in a run that has none.

    Fields:
        final, stderr: Each share's mean over the runs at their ends, and its standard error, which
            is NaN for one run.
        times: The times of the trajectory. By default they are 201 even ones up to `until`, or
            without it they grow by 2% a step, from the first change in any run to the last.
        trajectory, trajectory_stderr: Means and standard errors at those times. A frozen run keeps
            its last value.
        degree_distribution: By state, the mean share of all nodes at each final degree from 0.
        outcomes: Each share's final value in each run.
        statuses: Why each run ended: "frozen" (no share can change again), "extinct", "until", or
            "limit" (still going, with no `until` given).
        end_times: When each run ended.
        events: How many events changed something in each run.
        nodes, runs, seed: As in `simulate`.
    """

    final: Shares[float]
    stderr: Shares[float]
    times: np.ndarray
    trajectory: Shares[np.ndarray]
    trajectory_stderr: Shares[np.ndarray]
    degree_distribution: Shares[np.ndarray]
    outcomes: Shares[np.ndarray]
    statuses: np.ndarray
    end_times: np.ndarray
    events: np.ndarray
    nodes: int
    runs: int
    seed: int
    _experiment: Experiment
    _degrees: np.ndarray  # [degree, group, state]
    _by_node: np.ndarray  # [node, state]; without rows on a random network
    _workers: int | None = None
    _part_of: "tuple[Ensemble, int] | None" = None  # for one group: the whole, and its number

    @property
    def size(self) -> np.ndarray:
        """The mean number of living nodes over that at the start, at `times`."""
        has_turnover = self._experiment.process.slots.has_turnover
        return self.trajectory["size"] if has_turnover else np.ones(len(self.times))

    @property
    def by_node(self) -> Any:
        """On a given graph, a DataFrame of how often each node ends in each state."""
        experiment = self._experiment
        experiment.process.check_no_turnover("by_node", "Read network(run).", nor_by_degree=False)
        if not isinstance(experiment.network, Graph):
            raise EqgenError(
                "Each run drew its own network, so no node is the same in two. For results by "
                "node, start from a graph (--network FILE)."
            )
        table = experiment.network.table(self._by_node.copy(), experiment.states)
        return table[experiment.reader.groups == self._part_of[1]] if self._part_of else table

    def group(self, name: str) -> "Ensemble":
        """The same runs, with only the states, as shares within one group. Its flows are too.

        Arguments:
            name: The group's name.
        """
        whole, process = self._part_of[0] if self._part_of else self, self._experiment.process
        if not process.slots.groups:
            raise EqgenError(
                f"{process.name} has no groups, and so none named {name!r}. Declare them with "
                "model.grouped([...])."
            )
        if name not in process.slots.groups:
            raise unknown("group", name, process.slots.groups, process.name)
        group = process.slots.groups.index(name)
        own = (*process.states, *["size"] * process.slots.has_turnover)
        fields: dict[str, Any] = {
            field: Shares((x, getattr(whole, field)[f"{x}[{name}]"]) for x in own)
            for field in ("final", "stderr", "trajectory", "trajectory_stderr", "outcomes")
        }
        degrees = self._degrees[:, group] / (self._degrees[:, group].sum() or 1)
        fields["degree_distribution"] = _by_name(degrees, process.states)
        return replace(whole, **fields, _part_of=(whole, group))

    def flow(self, old: str | None, new: str | None) -> np.ndarray:
        """The mean changes from one state to another so far, per node of the start, at `times`.

        The first call repeats all runs, and counts their events.

        Arguments:
            old, new: The two states, or as "S[old]" and "I[old]" those within a group. Births come
                from None, and deaths go to None.
        """
        process = self._experiment.process
        for name in () if self._part_of else process.slots.groups:
            within = {f"{state}[{name}]": state for state in process.states} | {"None": None}
            if str(old) in within and str(new) in within:
                return self.group(name).flow(within[str(old)], within[str(new)])
        change = process.change(old, new)
        whole, group = self._part_of or (self, slice(None))
        counts = whole._flows[(slice(None), group, *change)].reshape(len(self.times), -1)
        nodes = self._experiment.reader.sizes[group].sum() or 1
        return _read_only(counts.sum(axis=1) / (nodes * self.runs))

    def peak(self, share: str) -> NoReturn:
        """Refused, since each run peaks at its own time.

        Arguments:
            share: Its name.
        """
        raise EqgenError(
            "An ensemble has no peak, since each run has its own. For the highest mean at its "
            f"times, take trajectory[{share!r}].max()."
        )

    @functools.cached_property
    def _flows(self) -> np.ndarray:
        count = functools.partial(changes_so_far, self._experiment, self.seed, self.times)
        counted = run_tasks(count, range(self.runs), workers=self._workers, unit="run")
        return np.asarray(sum(each for _, each in counted))

    def network(self, run: int = 0) -> Any:
        """The networkx graph at the end of a run, with each node's "state". It repeats the run.

        Where the model has them, nodes have a "group", and edges a "kind" and a "weight". The graph
        is directed if any kind is, and a multigraph if there are several kinds. With one kind,
        cliques that no rule breaks up are in its attribute "cliques".

        Arguments:
            run: The run's number, from 0.
        """
        import networkx as nx

        experiment, names, repeat = self._experiment, self._node_names(), self._repeat(run)
        repeat.to_end()
        slots, edges = experiment.process.slots, repeat.edges()
        places = repeat.living.tolist()
        if slots.has_turnover:
            serials = repeat.world.serials
            every = with_newborn(names, serials.max() + 1)
            places, names = sorted(places, key=serials.item), [every[i] for i in serials.tolist()]
        arrows = sum(kind < reverse for kind, reverse in enumerate(slots.reverse))
        classes = [[nx.Graph, nx.DiGraph], [nx.MultiGraph, nx.MultiDiGraph]]
        graph = classes[len(slots.kinds) - arrows > 1][arrows > 0]()
        of_nodes = {"state": np.array([*slots.states, None], object)[repeat.world.states]}
        if slots.groups:
            of_nodes["group"] = np.array(slots.groups, object)[repeat.groups]
        of_edges = {} if edges.weights is None else {"weight": edges.weights.tolist()}
        if slots.kinds != ("",):
            of_edges["kind"] = np.array(slots.kinds, object)[edges.kinds]
        graph.add_nodes_from((names[i], {key: x[i] for key, x in of_nodes.items()}) for i in places)
        graph.add_edges_from(
            (names[a], names[b], {key: x[i] for key, x in of_edges.items()})
            for i, (a, b) in enumerate(edges.ends.tolist())
        )
        if repeat.cliques is not None and not (slots.has_kinds or experiment.process.is_adaptive):
            graph.graph["cliques"] = by_name(repeat.cliques, names)
        return graph

    def history(self, run: int = 0) -> Any:
        """A DataFrame with a row for each event of a run. It repeats the run.

        The columns are `time`; `rule`, by its number; `node`, which acted, with its `state` and
        what it `becomes`; `other`, across the edge or copied, with `other_state` and
        `other_becomes`; and `target`, the new neighbour. What does not apply is missing. A model
        with kinds of edge adds `kind` and `edge_becomes`, as `node` sees them. One with groups
        adds `group` and `other_group`, and one with a `Within` the `clique`, by its number from 0.

        With births or deaths, `living` is the number of nodes after the event. In a birth, `node`
        is the newborn, which has no `state` before, and `links` are its neighbours.

        Arguments:
            run: The run's number, from 0.
        """
        return history_table(
            np.concatenate([*self._repeat(run).logs()]), self._experiment, self._node_names()
        )

    def _repeat(self, run: int) -> Run:
        run = check_whole("run", run)
        if run >= self.runs:
            raise EqgenError(f"There is no run {run}. They are numbered 0 to {self.runs - 1}.")
        return Run(self._experiment, self.seed, run)

    def _node_names(self) -> Sequence[Hashable]:
        given = self._experiment.network
        return given.nodes if isinstance(given, Graph) else range(self.nodes)

    def __repr__(self) -> str:
        names = overall_names(self)
        lines, width = summary(self), max(5, *map(len, names))
        lines.append(f"  {'share':{width}}    mean  stderr  lowest  highest")
        for name, values in ((name, self.outcomes[name]) for name in names):
            lines.append(
                f"  {name:{width}}  {self.final[name]:.4f}  {self.stderr[name]:6.4f}  "
                f"{values.min():.4f}  {values.max():7.4f}"
            )
        if not self._part_of:
            slots = self._experiment.process.slots
            lines += tables_of_details(slots, reported(slots), self.final, 4)
        return "\n".join(lines)


def overall_names(ensemble: Ensemble) -> list[str]:
    """Of its shares and outputs, without those of one kind or one group."""
    slots = ensemble._experiment.process.slots
    details = {*(x.name for x in reported(slots) if x.is_detail), *group_sizes(slots)}
    return [name for name in ensemble.final if name not in details]


def summary(ensemble: Ensemble) -> list[str]:
    """The lines that say how the runs ended."""
    runs = f"{ensemble.runs} run{'s' * (ensemble.runs > 1)}"
    lines = [f"{runs} on {ensemble.nodes} nodes, seed {ensemble.seed}"]
    if ensemble._part_of:
        experiment, group = ensemble._experiment, ensemble._part_of[1]
        name, size = experiment.process.slots.groups[group], experiment.reader.sizes[group]
        lines[0] += f", within the {size} nodes of group {name}"
    for status in np.unique(ensemble.statuses):
        ends = ensemble.end_times[ensemble.statuses == status]
        span = " to ".join(dict.fromkeys(f"{end:.4g}" for end in (ends.min(), ends.max())))
        lines.append(f"  {len(ends)} with status {status}, at time {span}")
    return lines


def gather(
    experiment: Experiment, seed: int, outcomes: Iterable[Outcome], workers: int | None = None
) -> Ensemble:
    """Average outcomes as they come, so that no run's trajectory is kept."""
    names = experiment.names
    moments = Moments(len(experiment.times), len(names))
    degrees = np.zeros((0, len(experiment.reader.sizes), len(experiment.states)))
    nodes = np.arange(experiment.nodes * experiment.follows_nodes)
    by_node, kept = np.zeros((len(nodes), len(experiment.states))), []
    firsts = nodes * len(experiment.states)  # one index is much faster than two
    for outcome in outcomes:
        moments.add(outcome.skipped, outcome.path, outcome.final)
        shorter, degrees = sorted((degrees, outcome.degrees.copy()), key=len)
        degrees[: len(shorter)] += shorter
        kept.append(outcome[:5])
        if outcome.states is not None:
            by_node.ravel()[firsts + outcome.states] += 1
    statuses, end_times, last_events, events, finals = map(np.array, zip(*kept, strict=True))
    runs, (mean, stderr) = len(kept), moments.mean_and_stderr()

    times = experiment.times
    shown = np.ones(len(times), bool)
    if experiment.asked_times is None:
        # From the first change to the last, and no further than every run is known.
        shown[1:] = np.logical_or.accumulate((mean[2:] != mean[0]).any(axis=1))
        shown[1:] &= times[:-1] < last_events.max()
        shown &= times <= end_times[statuses == "limit"].min(initial=np.inf)

    return Ensemble(
        final=Shares(zip(names, mean[-1].tolist(), strict=True)),
        stderr=Shares(zip(names, stderr[-1].tolist(), strict=True)),
        times=_read_only(times[shown]),
        trajectory=_by_name(mean[:-1][shown], names),
        trajectory_stderr=_by_name(stderr[:-1][shown], names),
        degree_distribution=_by_name(degrees.sum(axis=1) / runs, experiment.states),
        outcomes=_by_name(finals, names),
        statuses=_read_only(statuses),
        end_times=_read_only(end_times),
        events=_read_only(events),
        nodes=experiment.nodes,
        runs=runs,
        seed=seed,
        _experiment=experiment,
        _degrees=degrees / runs,
        _by_node=by_node / runs,
        _workers=workers,
    )


def _by_name(table: np.ndarray, names: Iterable[str]) -> Shares[np.ndarray]:
    return Shares(zip(names, map(_read_only, table.T), strict=True))


def _read_only(array: np.ndarray) -> np.ndarray:
    array = array.copy()
    array.flags.writeable = False
    return array
