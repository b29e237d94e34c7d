"""The oracle: new atoms from the atomic power method on the residual.

See Khanna, Tschannen and Jaggi (2016). The residual is never formed.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .factors import CODES, COMPONENTS, Factors, row_blocks
from .losses import column_norms
from .residual import (
    best_from_columns,
    can_try_columns,
    draw_residual_rows,
    singular_rows,
)

#: Where the power method starts: at random, at badly fitted rows of the residual, or at
#: its singular vectors. The last is for plain factors, and is otherwise the first.
AtomStart = Literal["random", "rows", "singular"]

# The power method ends when a step adds no more than this fraction to its atom's gain.
_TOL = 2e-3
# It ends after this many steps anyway: the corrections that follow go on from there.
_MAX_STEPS = 100
# The steps without structure that bring a start near the best unstructured atom.
_FULL_WARM_UP = 6
# The runs from rows of the residual, if those from random starts find nothing.
_RESIDUAL_RESTARTS = 3
# Runs whose gains differ by less than this fraction have found the same atom.
_TIE = 1e-6


def _random_starts(
    factors: Factors, axis: int, first: int, random_state: np.random.RandomState
) -> None:
    """Fill a factor's columns from `first` on."""
    new = factors[axis][:, first:]
    for rows in row_blocks(new):
        if factors.constraints[axis].positive:
            # Uneven entries make the starts differ; the first atom needs no luck.
            draw = random_state.random_sample(new[rows].shape) if first else 1.0
            new[rows] = np.square(np.square(draw))
        else:
            new[rows] = random_state.standard_normal(new[rows].shape)
    if factors.constraints[CODES].max_nonzeros is not None and first:
        # A random atom would enter no sparse code, but a sample does.
        X = factors.data[CODES].values
        drawn = np.asarray(random_state.randint(X.shape[0], size=new.shape[1]))
        samples = X.rows(drawn).T
        peaks = np.abs(samples).max(axis=0).clip(min=1e-30)
        # A trace of the random start keeps a sample of zeros from being useless.
        new[:] = 1e-3 * new + samples.clip(min=0) / peaks
    new /= math.sqrt(len(new))


def _fibres(tensor: np.ndarray) -> list[np.ndarray]:
    """Return the line along each axis that passes through the largest entry."""
    peak = np.unravel_index(np.abs(tensor).argmax(), tensor.shape)
    return [
        tensor[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        for axis in range(tensor.ndim)
    ]


def _residual_starts(factors: Factors, first: int, rows: np.ndarray) -> None:
    """Start the atoms from `first` on at some vectors from the residual's row space."""
    if all(constraint.positive for constraint in factors.constraints):
        rows = rows.clip(min=0)
    shape = [len(factors[axis]) for axis in factors.axes[1:]]
    for atom, row in enumerate(rows, first):
        for axis, fibre in enumerate(_fibres(row.reshape(shape)), COMPONENTS):
            if factors.constraints[axis].positive:
                fibre = np.abs(fibre)
            factors[axis][:, atom] = fibre / (np.linalg.norm(fibre) or 1)


@dataclass(frozen=True)
class PowerOracle:
    """Adds atoms to factors, in place."""

    #: Whether one run starts from the best of the data's columns.
    tries_columns: bool = False

    def add_atoms(
        self,
        factors: Factors,
        count: int,
        random_state: np.random.RandomState,
        warm_up: int = 1,
        start: AtomStart = "random",
    ) -> None:
        """Add atoms by one step of the power method.

        Structured atoms first take `warm_up` steps without their structure. A loss that
        is not quadratic always starts at rows of the residual.
        """
        first, factors.rank = factors.rank, factors.rank + count
        factors[CODES][:, first:] = 0
        for axis in factors.axes[1:]:
            _random_starts(factors, axis, first, random_state)
        if first and factors.is_local:
            if start == "singular" and factors.is_plain:
                rows = singular_rows(factors, count, random_state)
                _residual_starts(factors, first, rows)
            elif start == "rows" or not factors.entry_loss.is_quadratic:
                rows = draw_residual_rows(factors, count, random_state)
                _residual_starts(factors, first, rows)
        constraints, ridge = factors.constraints, factors.constraints[CODES].ridge
        for axis in factors.axes[1:] if ridge else ():
            # Under a ridge, a start that is too short would shrink to nothing.
            new = factors[axis][:, first:]
            new *= factors.typical_norm / np.maximum(column_norms(new), 1e-150)
            factors.loss += ridge * float(np.square(new).sum())
        factors.refresh_grams()
        if any(constraint.project for constraint in constraints):
            # A random support would miss a small pattern, so look everywhere first.
            factors.constraints = [replace(each, project=None) for each in constraints]
            for _ in range(warm_up):
                factors.correct(first=first)
            factors.constraints = constraints
            factors.impose_structure(first)
            factors.refresh()
        factors.correct(first=first)

    def _begin_run(
        self,
        factors: Factors,
        run: int,
        n_restarts: int,
        random_state: np.random.RandomState,
    ) -> None:
        """Add an atom. The first run starts near the best one without structure.

        The last starts from the best column where it can, and the others at random.
        """
        codes, project = (
            factors.constraints[CODES],
            factors.constraints[COMPONENTS].project,
        )
        is_simple = not (codes.project or codes.max_nonzeros or codes.ridge)
        from_columns = self.tries_columns and is_simple and 0 < run == n_restarts - 1
        data, first = factors.data[CODES], factors.rank
        if from_columns and project and can_try_columns(data):
            factors.pad(first + 1)
            W, H = factors[CODES], factors[COMPONENTS]
            H[:, first] = best_from_columns(data, W, H, project)
            factors.refresh_grams()
            factors.correct(first=first)
        else:
            warm_up = _FULL_WARM_UP if run == 0 else 1
            start: AtomStart = "random" if run < n_restarts else "rows"
            self.add_atoms(factors, 1, random_state, warm_up, start)

    def add_best_atom(
        self, factors: Factors, n_restarts: int, random_state: np.random.RandomState
    ) -> bool:
        """Add the best atom of several runs; return whether it lowers the loss."""
        first, before = factors.rank, factors.loss
        runs: list[tuple[float, list[np.ndarray]]] = []
        has_sparse_codes = factors.constraints[CODES].max_nonzeros is not None
        old_codes = factors[CODES].copy() if has_sparse_codes else None
        rounding = 100 * np.finfo(factors.dtype).eps ** 1.5 * factors.total
        for run in range(n_restarts + _RESIDUAL_RESTARTS):
            if run >= n_restarts and runs and before - runs[-1][0] > rounding:
                break
            factors.rank, factors.loss = first, before
            if has_sparse_codes:
                factors[CODES][:] = old_codes
            self._begin_run(factors, run, n_restarts, random_state)
            for _ in range(_MAX_STEPS):
                gain = factors.correct(first=first)
                if gain <= _TOL * max(before - factors.loss, _TIE * before):
                    break
            atom = [factors[axis][:, first:].copy() for axis in factors.axes]
            if has_sparse_codes:
                # The new atom has displaced others, so all codes have changed.
                atom[CODES] = factors[CODES].copy()
            # A tie is the same atom again, and must not be settled by rounding.
            if not runs or factors.loss < runs[-1][0] - _TIE * (before - factors.loss):
                runs.append((factors.loss, atom))
        factors.loss, atom = runs[-1]
        for axis, columns in enumerate(atom):
            factors[axis][:, -columns.shape[1] :] = columns
        factors.refresh_grams()
        return before - factors.loss > rounding
