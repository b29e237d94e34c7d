"""Models from the gradient alone: conditional and proximal gradient steps."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._utils import check_above, check_flag
from .._atoms import AtomSet, Product
from .built_in import SmoothModel
from .hulls import opposite_points
from .interface import Proposal
from .penalties import penalty_of_blocks
from .subproblem import Subproblem

# An estimated step grows by _STEP_GROWTH where the curvature is not positive. It
# shrinks by at most _MAX_SHRINKAGE in an iteration, since a tiny step makes any point
# look stationary. _MAX_TOTAL_GROWTH keeps x from being lost in the rounding of a huge
# step.
_STEP_GROWTH = 4
_MAX_SHRINKAGE = 10
_MAX_TOTAL_GROWTH = 1e8
# The step is reset once the gradient is this many times smaller than when the step was
# first set, as happens after a poor start.
_RESET_RATIO = 1e3


class HybridModel(SmoothModel):
    """Proximal gradient steps on some blocks, conditional gradient steps on the rest.

    The model is that of :class:`LinearModel`, plus ``sum((y - x)**2) / (2 *
    step_size)`` over the proximal blocks. Those are projected onto their sets; the
    others need only the oracle.

    Parameters
    ----------
    objective : Objective, object or callable
        A smooth function, as in :func:`minimize`. It need not be convex.
    penalty : L1Norm, GroupNorm, object or list, default=None
        A convex term with methods ``value(x)`` and ``prox(x, step)``. Over a
        :class:`Product` it may be a list, with a penalty or None for each block.
    proximal : bool or sequence of bool, default=True
        Whether to take proximal steps: one choice, or one for each block of a
        :class:`Product`.
    step_size : float, default=None
        The length of a gradient step. None estimates one for each block, from the
        change of the gradient in the last iteration.
    """

    def __init__(
        self,
        objective: Any,
        *,
        penalty: Any = None,
        proximal: bool | Sequence[bool] = True,
        step_size: float | None = None,
    ) -> None:
        super().__init__(objective, penalty)
        for flag in proximal if isinstance(proximal, Sequence) else [proximal]:
            check_flag("proximal", flag)
        check_above("step_size", step_size, 0, optional=True)
        self.proximal, self.step_size = proximal, step_size

    def _prepare(self, atoms: AtomSet) -> None:
        super()._prepare(atoms)
        parts = penalty_of_blocks(self.penalty, atoms)
        self._product = atoms if parts and isinstance(atoms, Product) else None
        blocks = [self._subproblem]
        if self._product and parts:
            blocks = list(map(Subproblem, self._product.sets, parts))
        flags = self.proximal
        if not isinstance(flags, Sequence):
            flags = [flags] * len(blocks)
        if len(flags) != len(blocks):
            raise ValueError(
                f"proximal has {len(flags)} entries, so atoms must be a Product of as "
                "many sets, and any penalty an L1Norm or a list with one for each."
            )
        self._blocks = [
            _ProximalBlock(block, self.step_size).solve if flag else block.linear
            for block, flag in zip(blocks, flags, strict=True)
        ]

    def _solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
        gradient, product = self._gradient(x), self._product
        if product is None:
            return self._blocks[0](x, gradient, tolerance)
        parts = zip(
            self._blocks, product.split(x), product.split(gradient), strict=True
        )
        block_tol = tolerance / len(self._blocks)
        proposals = [solve(block, part, block_tol) for solve, block, part in parts]
        points, gains, errors = zip(*proposals, strict=True)
        return Proposal(product.join(points), sum(gains), sum(errors))


class _ProximalBlock:
    """Proximal gradient steps, with a fixed or a Barzilai-Borwein step size."""

    def __init__(self, subproblem: Subproblem, step: float | None) -> None:
        self._subproblem, self._step, self._adapts = subproblem, step, step is None
        self._first, self._first_gradient_norm = np.inf, 0.0
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def _adapted(self, step: float, move: np.ndarray, change: np.ndarray) -> float:
        """The next step, from the last move and the change of the gradient along it."""
        if not move.any():
            return step
        curvature = np.vdot(move, change)
        wanted = (
            float(np.vdot(move, move) / curvature)
            if curvature > 0
            else _STEP_GROWTH * step
        )
        return min(max(wanted, step / _MAX_SHRINKAGE), _MAX_TOTAL_GROWTH * self._first)

    def solve(self, x: np.ndarray, gradient: np.ndarray, tolerance: float) -> Proposal:
        gradient_norm = float(np.linalg.norm(gradient))
        if (
            self._step is None
            or 0 < _RESET_RATIO * gradient_norm < self._first_gradient_norm
        ):
            if gradient_norm == 0:
                return self._subproblem.linear(x, gradient, tolerance)
            # The first step is long enough to cross the set.
            points = [x, *opposite_points(self._subproblem._atoms)]
            length = max(map(np.linalg.norm, points)) or 1
            self._step = self._first = float(2 * length / gradient_norm)
            self._first_gradient_norm = gradient_norm
        elif self._adapts and self._last is not None:
            last_x, last_gradient = self._last
            self._step = self._adapted(self._step, x - last_x, gradient - last_gradient)
        self._last = x, gradient.copy()
        return self._subproblem.proximal(x, gradient, self._step, tolerance)


class LinearModel(HybridModel):
    """The linearization of a smooth function, plus an exact convex penalty.

    Without a penalty this gives the Frank-Wolfe method; with one, it is the additive
    composite model.

    Parameters
    ----------
    objective : Objective, object or callable
        A smooth function, as in :func:`minimize`. It need not be convex.
    penalty : L1Norm, GroupNorm, object or list, default=None
        A convex term, as in :class:`HybridModel`.
    """

    def __init__(self, objective: Any, *, penalty: Any = None) -> None:
        super().__init__(objective, penalty=penalty, proximal=False)
