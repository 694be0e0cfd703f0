"""Find the sums that the equations conserve. Each would make the Jacobian singular.

Nodes, edges and each degree's total are the usual ones, but zealots or a neutral drift add others.
So they are found from the right-hand side itself, at random states.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu, spsolve

from eqgen.precision import ROUNDING
from eqgen.steady.field import Field
from eqgen.steady.moments import field_state

# A sum is conserved if its change is this small a part of the flows that it is made of.
_CANCELLED = 1e-9
# Those flows count as at least this part of the fastest: they may have cancelled already.
_LEAST_FLOW = 1e-5
# A row within this distance of the span of others adds nothing to them.
_DEPENDENT = 1e-7
_SPARE_SAMPLES, _SPREAD = 4, 0.5
_COVARIANCE = 1e-3  # of a moment: its flow is then no larger than the others


class Conserved(NamedTuple):
    """Over the entries that were asked about."""

    rows: sparse.csr_array  # independent, and of length 1
    block: np.ndarray  # entries of different blocks meet only through sums


def conserved(
    field: Field, entries: np.ndarray, states: Sequence[np.ndarray], inputs: Sequence[np.ndarray]
) -> Conserved:
    """While only `entries` are occupied, around these states and at all these inputs."""
    census, rng = field.census, np.random.default_rng(0)
    tallies, identities = census.tallies[:, entries], census.identities[:, entries]
    identities = identities[abs(identities).sum(1) > 0]
    identities = identities[independent(identities)]
    while True:
        samples = np.zeros((len(states) * (len(tallies) + _SPARE_SAMPLES), census.size))
        for i, sample in enumerate(samples):
            # Nothing at kmax, where the edges would leak.
            near = abs(states[i % len(states)] * ~census.at_kmax)[entries]
            scattered = near * rng.lognormal(0, _SPREAD, len(entries))
            sample[entries] = _made_possible(scattered, census.nodes.sum(0)[entries], identities)
            sample[:] = field_state(field.layout, sample * ~census.moments)
        chosen = [inputs[i // len(states) % len(inputs)] for i in range(len(samples))]
        flows = np.array([_flow(field, *at, rng) for at in zip(samples, chosen, strict=True)])
        flows = flows[:, entries].T
        found = field.jacobian(samples[0], chosen[0], 0 * chosen[0])
        gross = abs(flows).max(1) + _LEAST_FLOW * found.fastest * samples.max(0)[entries]
        kept = abs(identities @ flows).max(1) <= _CANCELLED * (abs(identities) @ gross)
        if kept.all():
            break
        identities = identities[kept]  # as under ame-lee2018, whose two ends disagree

    linked = found.local != 0
    graph = sparse.coo_array(
        (linked[linked], (field.rows[linked], field.columns[linked])), (census.size,) * 2
    )
    block = connected_components(graph.tocsr()[entries][:, entries], directed=False)[1]
    order = np.argsort(block, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(block[order])) + 1)
    each = [_basis(_cancelling(tallies[:, part], flows[part], gross[part])) for part in members]
    local = sparse.csr_array(sparse.block_diag(each))[:, np.argsort(order)]
    overall = _cancelling(tallies, flows, gross)
    further = _basis(overall - (local.T @ (local @ overall.T)).T)
    rows = sparse.vstack([local, sparse.csr_array(further)], format="csr")
    return Conserved(_with_plain(identities, rows), block)


def _flow(field: Field, y: np.ndarray, inputs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """With random covariances, to first order so that no guard acts.

    Without them, each tie of a moment to the classes would pass for a conserved sum. Those are
    many, and their rounding would swamp a rare state.
    """
    moments, dy = field.census.moments, 0 * y
    dy[moments] = _COVARIANCE * y[moments] * rng.normal(size=moments.sum())
    return np.add(*field.derivative(y, inputs, dy, 0 * inputs))


def independent(rows: sparse.csr_array) -> np.ndarray:
    """The numbers of as many rows as are independent."""
    if not rows.shape[0]:
        return np.zeros(0, int)
    triangle, order = linalg.qr((rows @ rows.T).toarray(), mode="r", pivoting=True)
    return np.sort(order[abs(np.diag(triangle)) > _DEPENDENT**2 * len(order)])


def _with_plain(identities: sparse.csr_array, rows: sparse.csr_array) -> sparse.csr_array:
    """The span of both, with the identities unmixed. They then hold among tiny entries too."""
    if not identities.shape[0]:
        return rows
    identities = sparse.csr_array(identities / np.sqrt((identities**2).sum(1))[:, None])
    # The parts of the other rows that no identity holds, which the tallies may not express.
    overlap, gram = (identities @ rows.T).toarray(), (identities @ identities.T).tocsc()
    beyond = (rows @ rows.T).toarray() - overlap.T @ splu(gram).solve(overlap)
    triangle, order = linalg.qr(beyond, mode="r", pivoting=True)
    new = np.sort(order[abs(np.diag(triangle)) > _DEPENDENT])
    return sparse.vstack([identities, rows[new]], format="csr")


def _cancelling(tallies: np.ndarray, flows: np.ndarray, gross: np.ndarray) -> np.ndarray:
    """Combinations of the tallies that none of the flows changes, of length 1 at most."""
    tallies = tallies[tallies.any(1)]
    tallies = tallies / np.linalg.norm(tallies, axis=1, keepdims=True)
    gross = abs(tallies) @ gross
    gross = np.maximum(gross, _LEAST_FLOW * gross.max()) if gross.any() else gross + 1
    vectors, sizes, _ = np.linalg.svd(tallies @ flows / gross[:, None])
    return _basis(vectors.T[sizes < _CANCELLED] / gross * gross.max()) @ tallies


def _basis(rows: np.ndarray) -> np.ndarray:
    _, sizes, vectors = np.linalg.svd(rows, full_matrices=False)
    return vectors[sizes > _DEPENDENT]


def _made_possible(y: np.ndarray, nodes: np.ndarray, identities: sparse.csr_array) -> np.ndarray:
    """Tilted until the identities hold, and scaled to one node."""
    for _ in range(50 if identities.shape[0] else 0):
        residual, gross = identities @ y, abs(identities) @ y
        if np.all(abs(residual) <= ROUNDING / 10 * gross):
            break
        rows = identities[gross > 0]
        tilt = rows.T @ np.atleast_1d(spsolve((rows * y @ rows.T).tocsc(), residual[gross > 0]))
        y = y * np.exp(-np.clip(tilt, -3, 3))
    return y / (nodes @ y)
