"""A run's log of events, as a table or counted."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from eqgen.declare.events import OUTSIDE
from eqgen.sim.engine.experiment import Experiment
from eqgen.sim.engine.layout import NONE
from eqgen.sim.engine.run import Run


def changes_so_far(experiment: Experiment, seed: int, times: np.ndarray, run: int) -> np.ndarray:
    """[time, group, old state, new state], where the last state is the outside.

    It holds only a part of the log at once.
    """
    states, groups = len(experiment.states) + 1, len(experiment.reader.sizes)
    counts = np.zeros((len(times) + 1, groups, states, states), np.int64)
    for log in Run(experiment, seed, run).logs():
        of_rule, seen = partial(_of_rule, experiment, log), np.searchsorted(times, log["time"])
        old = np.where(of_rule("links", bool), OUTSIDE, of_rule("me"))
        for group, before, after, dies in (
            (log["group"], old, log["becomes"], of_rule("dies", bool)),
            (log["other_group"], of_rule("other"), of_rule("other_becomes"), False),
        ):
            place = (seen, group * (groups > 1), before, np.where(dies, OUTSIDE, after))
            np.add.at(counts, tuple(x[(after != NONE) | dies] for x in place), 1)
    return np.cumsum(counts[:-1], axis=0)


def _number(value: int | None) -> int:
    return NONE if value is None else value


def _of_rule(
    experiment: Experiment, log: np.ndarray, field: str, read: Callable[[Any], Any] = _number
) -> np.ndarray:
    return np.array([read(getattr(event, field)) for event in experiment.events])[log["rule"]]


def with_newborn(names: Sequence[Hashable], count: int) -> list[Hashable]:
    """So many names in all. Where nodes are numbered, the newborn go on from the highest."""
    born = range(1, count - len(names) + 1)
    if born and all(isinstance(name, int) for name in names):
        last = max(cast(Sequence[int], names))
        return [*names, *(last + number for number in born)]
    return [*names, *(f"born {number}" for number in born)]


def history_table(log: np.ndarray, experiment: Experiment, names: Sequence[Hashable]) -> Any:
    import pandas as pd

    names = with_newborn(names, log["me"].max(initial=0) + 1)
    is_link = _of_rule(experiment, log, "links", bool) & (log["becomes"] == NONE)
    row_of_link, linked, log = (
        np.cumsum(~is_link)[is_link] - 1,
        log["target"][is_link],
        log[~is_link],
    )
    of_rule = partial(_of_rule, experiment, log)
    is_birth = of_rule("links", bool)

    def states(codes: np.ndarray) -> Any:
        return pd.Categorical.from_codes(codes, list(experiment.states))

    is_numbered = all(isinstance(name, int) for name in names)
    labels = pd.Series(list(names), dtype="Int64" if is_numbered else object).array
    is_copied = (of_rule("other") == NONE) & (log["other"] != NONE)
    table = pd.DataFrame(
        {
            "time": log["time"],
            "rule": log["rule"] + 1,
            "node": labels.take(log["me"]),
            "state": states(np.where(is_birth, NONE, of_rule("me"))),
            "becomes": states(log["becomes"]),
            "other": labels.take(log["other"], allow_fill=True),
            "other_state": states(np.where(is_copied, log["becomes"], of_rule("other"))),
            "other_becomes": states(of_rule("other_becomes")),
            "target": labels.take(log["target"], allow_fill=True),
        }
    )
    slots = experiment.process.slots
    if experiment.process.reads_cliques:
        table["clique"] = pd.arrays.IntegerArray(log["clique"].astype(int), log["clique"] == NONE)
    for column in ("kind", "edge_becomes") if slots.kinds != ("",) else ():
        table[column] = pd.Categorical.from_codes(log[column], list(slots.kinds))
    for column in ("group", "other_group") if slots.groups else ():
        table[column] = pd.Categorical.from_codes(log[column], list(slots.groups))
    if slots.has_turnover:
        links: list[Any] = [() if born else None for born in is_birth.tolist()]
        for row, target in zip(row_of_link.tolist(), linked.tolist(), strict=True):
            links[row] += (names[target],)
        table["links"] = pd.Series(links, dtype=object)
        table["living"] = experiment.nodes + np.cumsum(is_birth * 1 - of_rule("dies", bool))
    return table
