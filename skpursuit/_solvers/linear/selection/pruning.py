"""What a model's columns are worth: which to drop, and how certain the others are."""

import numpy as np

from ...._numerics import definite_factor
from ..criterion import Criterion
from ..hessians import own_hessian, with_intercept
from ..newton import Fit, fit_intercept
from ..problem import ScaledProblem, SparseModel
from ..subsets import SubsetSearch

# A column is beyond doubt if it is worth this many times its cost.
_CLEAR = 2
# A row with more leverage than this is fitted whatever its target is.
_OWN_COLUMN = 0.9
#: Beside the loss of no columns, a loss this small is none.
EXACT = 1e-10


def _weakest(search: SubsetSearch, fit: Fit) -> int | None:
    """The position of the column that the others can best stand in for: Wald's test."""
    problem, model = search.problem, fit.model
    free = np.flatnonzero(~np.isin(model.columns, search.forced))
    if not len(free):
        return None
    rows, width = with_intercept(problem, fit.block), problem.n_outputs
    hessian = own_hessian(problem, problem.curvature(fit.predictions), rows)
    root = np.linalg.inv(definite_factor(hessian)).reshape(len(hessian), -1, width)
    covariances = np.einsum("ija,ijb->jab", root[:, free], root[:, free])
    coef = model.coef.T[free]
    worth = np.einsum(
        "ja,ja->j", coef, np.linalg.solve(covariances, coef[..., None])[..., 0]
    )
    return int(free[worth.argmin()])


def _without_weakest(
    search: SubsetSearch, fit: Fit, criterion: Criterion
) -> tuple[Fit, float]:
    """Drop a column; return the rest, and the rise of the deviance.

    With no column to drop, the rise is infinite.
    """
    position = _weakest(search, fit)
    if position is None:
        return fit, np.inf
    kept = np.arange(len(fit.block)) != position
    smaller = search.fit(fit.model.columns[kept], fit.model, fit.block[kept])
    return smaller, criterion.deviance_change(fit.model, smaller.model)


def pruned(search: SubsetSearch, fit: Fit, criterion: Criterion, cost: float) -> Fit:
    """Drop columns one by one, while each is worth less than `cost` of the deviance."""
    while True:
        smaller, worth = _without_weakest(search, fit, criterion)
        if not worth < cost:
            return fit
        fit = smaller


def is_clear_cut(
    search: SubsetSearch, model: SparseModel, criterion: Criterion
) -> bool:
    """Say whether the data leave little doubt about a model's columns.

    Then even the weakest is worth far more than its cost and than any stand-in. With no
    column, none is worth its cost.
    """
    fit = search.begin(model)
    smaller, worth = _without_weakest(search, fit, criterion)
    if smaller is fit:
        larger = search.improve(fit, "gradient")
        return larger is None or criterion.change(fit.model, larger.model) > 0
    squares = np.square(search.slopes(smaller)).sum(axis=1)
    own = squares[fit.model.columns].max()
    squares[fit.model.columns] = 0
    stand_in_share = squares.max() / own if own else 1.0
    return worth * (1 - stand_in_share) > _CLEAR * criterion.cost


def is_exact(problem: ScaledProblem, model: SparseModel) -> bool:
    """Say whether a model leaves no residual, and not by giving rows their own columns.

    Among sparse columns, some can be found that pick out any few rows.
    """
    if abs(model.loss) > EXACT * abs(fit_intercept(problem).model.loss):
        return False
    if problem.known_scale or not len(model.columns):
        return True
    basis, _ = np.linalg.qr(problem.features.take(model.columns).T)
    leverages = np.square(basis).sum(axis=1)
    return bool(np.count_nonzero(leverages > _OWN_COLUMN) <= len(model.columns) / 4)
