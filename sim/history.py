"""A run's log of events, as a table or counted."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np

from eqgen.sim.engine.experiment import Experiment
from eqgen.sim.engine.layout import NONE
from eqgen.sim.engine.run import Run


def changes_so_far(experiment: Experiment, seed: int, times: np.ndarray, run: int) -> np.ndarray:
    """[time, group, old state, new state]. It holds only a part of the log at once."""
    states, groups = len(experiment.states), experiment.reader.groups
    counts = np.zeros((len(times) + 1, len(experiment.reader.sizes), states, states), np.int64)
    for log in Run(experiment, seed, run).logs():
        of_rule, first_seen = (
            partial(_of_rule, experiment, log),
            np.searchsorted(times, log["time"]),
        )
        for end, new in (("me", log["becomes"]), ("other", of_rule("other_becomes"))):
            place = (first_seen, groups[log[end]], of_rule(end), new)
            np.add.at(counts, tuple(x[new != NONE] for x in place), 1)
    return np.cumsum(counts[:-1], axis=0)


def _of_rule(experiment: Experiment, log: np.ndarray, field: str) -> np.ndarray:
    values = (getattr(event, field) for event in experiment.events)
    return np.array([NONE if value is None else value for value in values])[log["rule"]]


def history_table(log: np.ndarray, experiment: Experiment, names: Sequence[Hashable]) -> Any:
    import pandas as pd

    of_rule = partial(_of_rule, experiment, log)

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
            "state": states(of_rule("me")),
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
    for column, end in (("group", "me"), ("other_group", "other")) if slots.groups else ():
        codes = np.where(log[end] == NONE, NONE, experiment.reader.groups[log[end]])
        table[column] = pd.Categorical.from_codes(codes, list(slots.groups))
    return table
