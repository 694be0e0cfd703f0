"""The AME of a binary process on two static layers, for any rates that read a node's counts.

X[s, a, b, c, d] is the share of the nodes in state s that have a susceptible and b infected
neighbours in the first layer, and c and d in the second. It extends Gleeson's equations (Phys.
Rev. X 3, 021004, 2013): a neighbour changes at the mean rate of the edge ends of its own layer.
"""

import numpy as np


def master_equation(X, F, R):
    """F and R are the rates of infection and recovery, as functions of a, b, c and d."""
    n = np.indices(X.shape[1:])
    leaving = np.array([F(*n) * X[0], R(*n) * X[1]])
    change = leaving[::-1] - leaving
    for layer, state, neighbor in np.ndindex(2, 2, 2):
        back, lost, gained = (2 * layer + s for s in (state, neighbor, 1 - neighbor))
        rate = (n[back] * leaving[neighbor]).sum() / (n[back] * X[neighbor]).sum()
        flow = rate * n[lost] * X[state]
        change[state] += np.roll(flow, (-1, 1), (lost, gained)) - flow
    return change
