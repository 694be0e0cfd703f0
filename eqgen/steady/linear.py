"""The linearised steady-state equations, and solutions of them.

With J the Jacobian and C the conserved rows, a vector (dy, dμ, dx) solves

    (J - shift) dy + y Cᵀ dμ + (∂f/∂x) dx = a,     C dy - (∂c/∂x) dx = b,     border · (dy, dx) = d.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from eqgen.precision import ROUNDING

# Up to this many unknowns, dense matrices are quicker.
DENSE_UP_TO = 150
# Rows that are full are scaled down by this, so that a sparse factor pivots on them last.
_RELUCTANCE = 1e-6

Solver = Callable[[np.ndarray], np.ndarray]


class Singular(ArithmeticError):
    pass


@dataclass(frozen=True, eq=False)
class Linear:
    """J is `local` + `response` @ `sums`. `local` and `rows` are both sparse or both dense."""

    local: Any
    response: np.ndarray
    sums: np.ndarray
    rows: Any
    y: np.ndarray
    scale: np.ndarray  # the size of each entry's block, which may be a seed's
    change: np.ndarray  # ∂f/∂x, then -∂c/∂x
    fastest: float  # the scale of the rates, against which rounding is judged

    @property
    def size(self) -> int:
        return len(self.y)

    @property
    def least_rate(self) -> float:
        """A smaller eigenvalue or growth rate may be rounding, which solving has amplified."""
        return 10 * ROUNDING * self.fastest

    @property
    def is_dense(self) -> bool:
        return not sparse.issparse(self.local)

    def times(self, v: np.ndarray) -> np.ndarray:
        return self.local @ v + self.response @ (self.sums @ v)

    def projected(self, v: np.ndarray) -> np.ndarray:
        """Without its part that changes a conserved sum."""
        return v - _by_rows(self.y, self.rows.T @ self._gram(self.rows @ v))

    def solver(self, shift: complex = 0.0, border: np.ndarray | None = None) -> Solver:
        """Without a border, dx is held."""
        n, (left, right) = self.size, self._scales
        last = np.zeros(len(right))
        last[:n], last[-1] = (0, 1) if border is None else (border[:-1], border[-1])
        left = np.append(left, _RELUCTANCE / abs(last * right).max())
        last, diagonal = left[-1] * last * right, shift / self.fastest * (np.arange(len(last)) < n)
        if self.is_dense:
            solve = _dense_solver(np.vstack([self._scaled, last]) - np.diag(diagonal))
        else:
            matrix = sparse.vstack([self._scaled, sparse.csr_array(last[None])])
            solve = _with_low_rank(
                _sparse_solver(matrix - sparse.diags_array(diagonal)),
                np.pad(left[:n, None] * self.response, ((0, len(last) - n), (0, 0))),
                self.sums * self.scale,
            )
        return lambda b: right * solve(left * b)

    def inverse(self, shift: complex) -> Solver:
        """(J - shift)⁻¹, with the conserved sums set aside."""
        solve, zeros = self.solver(shift), np.zeros(self.rows.shape[0] + 1)
        return lambda v: solve(np.concatenate([v, zeros]))[: self.size]

    @cached_property
    def _gram(self) -> Solver:
        gram = self.rows * self.y @ self.rows.T
        size = abs(gram.diagonal())
        solve = (_dense_solver if self.is_dense else _sparse_solver)(gram / size[:, None])

        def solved(b: np.ndarray) -> np.ndarray:
            b = _by_rows(1 / size, b)
            return solve(b.real) + 1j * solve(b.imag) if np.iscomplexobj(b) else solve(b)

        return solved

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Factors on the equations and on the unknowns that bring all to about 1."""
        rate, count = self.fastest, self.rows.shape[0]
        left = np.append(1 / (rate * self.scale), _RELUCTANCE / (abs(self.rows) @ self.scale))
        return left, np.concatenate([self.scale, np.full(count, rate), [1.0]])

    @cached_property
    def _scaled(self) -> Any:
        """All rows but the border."""
        n, (left, right) = self.size, self._scales
        tilts = self.y[:, None] * self.rows.T
        if self.is_dense:
            matrix = np.zeros((len(left), len(right)))
            matrix[:n, :n], matrix[n:, :n] = self.local + self.response @ self.sums, self.rows
            matrix[:n, n:-1], matrix[:, -1] = tilts, self.change
            return left[:, None] * matrix * right
        parts = [
            [self.local, tilts, self.change[:n, None]],
            [self.rows, None, self.change[n:, None]],
        ]
        matrix = sparse.block_array(parts, format="coo")
        matrix.data = matrix.data * left[matrix.row] * right[matrix.col]
        return matrix.tocsr()


def shifted_solver(local: Any, response: np.ndarray, sums: np.ndarray, shift: float) -> Solver:
    """(J - shift)⁻¹ for a positive shift, with which the conserved sums do no harm."""
    matrix = local - shift * sparse.eye_array(local.shape[0])
    # Without full rows, this ordering halves the factors.
    solve = _sparse_solver(matrix, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
    return _with_low_rank(solve, response, sums)


def _by_rows(factors: np.ndarray, array: np.ndarray) -> np.ndarray:
    return (factors * array.T).T


def _dense_solver(matrix: np.ndarray) -> Solver:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", linalg.LinAlgWarning)
        factors = linalg.lu_factor(matrix, check_finite=False)
    if not np.all(np.isfinite(factors[0])) or not np.diag(factors[0]).all():
        raise Singular
    return lambda b: linalg.lu_solve(factors, b, check_finite=False)


def _sparse_solver(matrix: Any, **ordering: Any) -> Solver:
    matrix = sparse.csc_array(matrix)
    if not np.all(np.isfinite(matrix.data)):
        raise Singular
    try:
        # A grid's columns share little of their pattern, so SuperLU's wide blocks only add zeros.
        return splu(matrix, diag_pivot_thresh=0.01, relax=1, panel_size=4, **ordering).solve
    except RuntimeError:
        raise Singular from None


def _with_low_rank(solve: Solver, columns: np.ndarray, rows: np.ndarray) -> Solver:
    """For the matrix plus columns @ rows, by Woodbury's identity."""
    if not len(rows):
        return solve
    solved, n = solve(columns), rows.shape[1]
    # The sums differ in size as much as a seed does from its background.
    weights = 1 / np.maximum(abs(rows).max(1), np.finfo(float).tiny)
    solved, rows = solved / weights, rows * weights[:, None]
    small = _dense_solver(np.eye(len(rows)) + rows @ solved[:n])

    def corrected(b: np.ndarray) -> np.ndarray:
        x = solve(b)
        return x - solved @ small(rows @ x[:n])

    return corrected
