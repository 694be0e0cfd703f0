"""Many runs from one given start, at a tenth of the cost of setting each one up."""

from types import SimpleNamespace

import numpy as np

from eqgen.declare.case import checked_case
from eqgen.sim.engine.experiment import prepare
from eqgen.sim.engine.run import Run

# Always from bins, by turns, and never. On so few nodes a run would seldom choose the bins.
WAYS_TO_DRAW = (0, 2.5, 1000)


def rewound(model, start, *, runs, seed=1, until=None, times=None):
    """What the tests read of an ensemble. After a run, all but the random numbers is put back."""
    experiment = prepare(checked_case(model, start, None), None, until, times)
    run = Run(experiment, seed)
    world, objects = run.world, run._objects
    fixed = "rules targets acts_on kinds new_weights factors summed first_sums constants times"
    fixed += " holds held_rules bank_of belongs new_links"
    needless = "random records bins stale_nodes parts nodes"  # `nodes` is a part of `seats`
    saved = [
        (memory := array.reshape(-1).view(np.uint8).data, bytes(memory))
        for name, array in world._asdict().items()
        if array.size and name not in f"{fixed} {needless}".split()
    ]
    ends, (last, first) = [], np.empty((2, runs, *world.tally.shape), int)
    for i in range(runs):
        run.world, run._objects = world, objects
        for memory, content in saved:
            memory[:] = content
        world.control[0]["most_draws"] = WAYS_TO_DRAW[i % 3]
        ends.append(run.to_end())
        last[i] = world.tally
        first[i] = world.records[0] if world.control["recorded"][0] else world.tally

    def by_name(tallies):
        shares = experiment.reader.shares(tallies, run.edge_unit)
        return dict(zip(experiment.names, shares.T, strict=True))

    statuses, end_times = map(np.array, zip(*ends, strict=True))
    early = by_name(first)
    return SimpleNamespace(
        runs=runs,
        statuses=statuses,
        end_times=end_times,
        outcomes=by_name(last),
        early=SimpleNamespace(runs=runs, outcomes=early),  # at the first of the times
        trajectory={name: [x.mean()] for name, x in early.items()},
        trajectory_stderr={name: [x.std(ddof=1) / runs**0.5] for name, x in early.items()},
    )
