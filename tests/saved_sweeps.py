"""The calls that made the files in reference/sweeps-format-1, through public names alone.

To add a release's files, run this script with that release on the path, in an empty folder.
"""

import json
import multiprocessing
import os
import warnings
from pathlib import Path

import numpy as np

import eqgen as eg
from eqgen import sim

KEPT = 3  # points that a killed sweep had finished


def model():
    rate = eg.Parameter("β", default=1, bounds=(0, None))
    rules = [
        eg.Contact("=x", "+1", becomes="+1", rate=rate),
        eg.Flip("+1", becomes="'a/b", rate=eg.Parameter("@γ", default=np.float64(1))),
    ]
    return eg.Model("ünï", ["=x", "+1", "'a/b"], rules)


def start(number=np.float64):
    return eg.Start(eg.Poisson(number(4)), {"+1": number(0.1), "'a/b": number(0)})


def equations(out, start):
    vary = {"β": [0.25, 0.5, 1], "@γ": [1, 2]}
    return eg.sweep(eg.derive(model(), "mf"), start, vary=vary, until=2, out=out, workers=1)


def simulation(out, start):
    vary = {"β": [0.25, 0.5, 1], "+1": [0.001, 0.2]}  # the first share is none of the nodes
    options = {"nodes": 50, "runs": 3, "seed": 5, "until": 2, "workers": 1}
    return sim.sweep(model(), start, vary=vary, out=out, **options)


def die_midway(sweep, out):
    dumps = json.dumps

    def dumps_or_die(value, **options):
        if isinstance(value, list) and value[:1] == [KEPT]:  # the next line of the journal
            os._exit(1)
        return dumps(value, **options)

    json.dumps = dumps_or_die
    sweep(out, start())


if __name__ == "__main__":
    warnings.simplefilter("ignore", eg.EqgenWarning)
    for sweep in (equations, simulation):
        for suffix in (".nc", ".csv"):
            sweep(Path(f"{sweep.__name__}-finished{suffix}"), start())
            arguments = (sweep, Path(f"{sweep.__name__}-killed{suffix}"))
            process = multiprocessing.get_context("spawn").Process(None, die_midway, args=arguments)
            process.start()
            process.join()
