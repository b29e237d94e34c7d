"""Penalized codes under the squared or the Student-t loss, one row at a time.

Rows are solved in batches, but each has its own stopping test, so its code does not
depend on the others.
"""

from typing import NamedTuple

import numpy as np

from ..._utils import chunks

# Relative to an atom's squared norm. It keeps dependent atoms' equations solvable.
_RIDGE = 1e-13
# Reweighting ends when the fit moves by these fractions of the scale, or after so many
# rounds. The start has only to lie in the right basin.
_START_TOL, _FINAL_TOL, _MAX_REWEIGHTINGS = 1e-2, 1e-8, 200


class CodeRule(NamedTuple):
    """The penalty on a code w, in addition to the sum of the losses of its row.

    Without a basis it is ``multiplier * sum(abs(w))``. With one, it is ``multiplier *
    sum(v**2) / 2`` for ``w = v @ basis``.
    """

    multiplier: float
    basis: np.ndarray | None = None


def student_weights(residual: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """Return the IRLS weights: the curvatures of the loss's quadratic majorizers."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.square(residual / scale))


def _solve(grams: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.solve(grams, right[..., None])[..., 0]


def _lasso(
    grams: np.ndarray, targets: np.ndarray, penalty: float, codes: np.ndarray
) -> np.ndarray:
    """Solve a lasso for each row by an active-set method.

    A pass of coordinate descent finds the signs, and a linear solve the values.
    """
    count, rank = targets.shape
    grams, codes = np.broadcast_to(grams, (count, rank, rank)), codes.copy()
    pending = np.arange(count)
    for _ in range(20 * rank + 50):
        gram, target, code = grams[pending], targets[pending], codes[pending]
        for j in range(rank):
            code[:, j] = 0
            correlation = target[:, j] - np.einsum("ij,ij->i", gram[:, j], code)
            code[:, j] = (correlation - correlation.clip(-penalty, penalty)) / gram[
                :, j, j
            ]
        moving = np.arange(len(code))
        while len(moving):
            # Go toward the solution for these signs, until an entry reaches zero.
            now, signs = code[moving], np.sign(code[moving])
            used = signs != 0
            system = np.where(
                used[:, None] & used[..., None], gram[moving], np.eye(rank)
            )
            goal = _solve(system, np.where(used, target[moving], 0) - penalty * signs)
            flips = goal * signs < 0
            fractions = np.divide(now, now - goal, out=np.ones_like(now), where=flips)
            step = fractions.min(axis=1, keepdims=True)
            code[moving] = np.where(
                flips & (fractions == step), 0, now + step * (goal - now)
            )
            moving = moving[flips.any(axis=1)]
        codes[pending] = code
        correlations = np.abs(target - np.einsum("ijk,ik->ij", gram, code))
        correlations[code != 0] = 0
        slack = penalty + 1e-12 * np.abs(target).max(axis=1)
        pending = pending[correlations.max(axis=1) > slack]
        if not len(pending):
            break
    return codes


class PenalizedCoder:
    """Codes rows over fixed components. A `scale` of None is the squared loss."""

    def __init__(self, components: np.ndarray, rule: CodeRule, scale: float | None):
        atoms, self._scale = components.astype(np.float64), scale
        self._back = np.eye(len(atoms))
        self._l1 = rule.multiplier if rule.basis is None else 0.0
        self._ridge = _RIDGE * (np.square(atoms).sum(axis=1) + _RIDGE)
        if not self._l1:
            # On orthonormal atoms the equations are well conditioned.
            basis = self._back if rule.basis is None else rule.basis
            left, values, atoms = np.linalg.svd(basis @ atoms, full_matrices=False)
            kept = values > 10 * np.finfo(components.dtype).eps * len(atoms) * values[0]
            atoms, self._back = atoms[kept], (left[:, kept] / values[kept]).T @ basis
            self._ridge = rule.multiplier / values[kept] ** 2 + 1e-16
        self._atoms = atoms

    def _weighted(
        self, rows: np.ndarray, weights: np.ndarray | None, codes: np.ndarray
    ) -> np.ndarray:
        atoms = self._atoms
        if weights is None:
            grams, targets = atoms @ atoms.T, rows @ atoms.T
            if not self._l1:
                return targets / (1 + self._ridge)
        else:
            grams = (weights[:, None] * atoms) @ atoms.T
            targets = (weights * rows) @ atoms.T
        grams = grams + np.diag(self._ridge)
        if self._l1:
            return _lasso(grams, targets, self._l1, codes)
        return _solve(grams, targets)

    def _reweight(
        self,
        rows: np.ndarray,
        codes: np.ndarray,
        scale: float,
        power: float,
        tol: float,
    ) -> None:
        """Improve codes in place by IRLS, with a power of the Student-t weights."""
        pending = np.arange(len(rows))
        for _ in range(_MAX_REWEIGHTINGS):
            part, before = rows[pending], codes[pending]
            weights = student_weights(part - before @ self._atoms, scale) ** power
            codes[pending] = after = self._weighted(part, weights, before)
            moves = np.abs((after - before) @ self._atoms).max(axis=1)
            pending = pending[moves > tol * scale]
            if not len(pending):
                break

    def code(self, X: np.ndarray, unit: float = 1.0) -> np.ndarray:
        """Return the float64 codes of ``X / unit``."""
        rank = len(self._atoms)
        codes = np.zeros((len(X), rank))
        if rank == 0:
            # All components are zero.
            return codes @ self._back
        work = (rank + 1) * (rank + X.shape[1])
        for part in chunks(len(X), 2**20 // work):
            rows = np.divide(X[part], unit, dtype=np.float64)
            codes[part] = self._weighted(rows, None, codes[part])
            if self._scale is not None:
                # The square roots of the weights belong to a smooth absolute error.
                # That is convex, so outliers cannot trap it, and it makes a safe start.
                self._reweight(
                    rows, codes[part], self._scale, power=0.5, tol=_START_TOL
                )
                self._reweight(rows, codes[part], self._scale, power=1, tol=_FINAL_TOL)
        return codes @ self._back
