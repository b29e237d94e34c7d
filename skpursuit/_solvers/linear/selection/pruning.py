"""What a model's columns are worth: which to drop, and how certain the others are."""

import numpy as np

from ...._numerics import definite_factor
from ..criterion import Criterion, dispersion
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


def _weakest_column(search: SubsetSearch, fit: Fit, free: np.ndarray) -> int:
    """The position of the column that the others can best stand in for: Wald's test."""
    problem, model = search.problem, fit.model
    rows, width = with_intercept(problem, fit.block), problem.n_outputs
    hessian = own_hessian(problem, problem.curvature(fit.predictions), rows)
    root = np.linalg.inv(definite_factor(hessian)).reshape(len(hessian), -1, width)
    covariances = np.einsum("ija,ijb->jab", root[:, free], root[:, free])
    coef = model.coef.T[free]
    worth = np.einsum(
        "ja,ja->j", coef, np.linalg.solve(covariances, coef[..., None])[..., 0]
    )
    return int(free[worth.argmin()])


def _weakest_group(
    search: SubsetSearch, fit: Fit, free: np.ndarray, criterion: Criterion
) -> int:
    """The position of a column of the group that is worth least beyond its cost."""
    problem, model = search.problem, fit.model
    if problem.is_joint:
        # All targets have the same Hessian.
        hessian = fit.block @ fit.block.T + problem.ridge * np.eye(len(fit.block))
        coef, width = model.coef.T, 1
    else:
        rows = with_intercept(problem, fit.block)
        hessian = own_hessian(problem, problem.curvature(fit.predictions), rows)
        coef, width = model.coef.T.reshape(-1, 1), problem.n_outputs
    root = np.linalg.inv(definite_factor(hessian))
    n_targets, labels = criterion.n_targets(model), problem.group_of(model.columns)
    unit = criterion.n_samples * n_targets / max(dispersion(problem, model), 1e-300)

    def worth(group: int) -> float:
        (part,) = np.nonzero(np.repeat(labels == group, width))
        move = np.linalg.lstsq(root[:, part].T, coef[part], rcond=None)[0]
        count = np.count_nonzero(model.coef[:, labels == group].any(axis=0))
        return unit * np.square(move).sum() - criterion.surcharge(1, count, n_targets)

    return int(np.argmax(labels == min(np.unique(labels[free]), key=worth)))


def _without_weakest(
    search: SubsetSearch, fit: Fit, criterion: Criterion
) -> tuple[Fit, float]:
    """Drop a column; return the rest, and the rise of the deviance.

    With no column to drop, the rise is infinite. For a group, it is less what the group
    costs beyond a column.
    """
    problem, model = search.problem, fit.model
    free = np.flatnonzero(~np.isin(model.columns, search.forced))
    if not len(free):
        return fit, np.inf
    if problem.groups is None:
        position = _weakest_column(search, fit, free)
    else:
        position = _weakest_group(search, fit, free, criterion)
    labels = problem.group_of(model.columns)
    kept = labels != labels[position]
    smaller = search.fit(model.columns[kept], model, fit.block[kept])
    rise = criterion.deviance_change(model, smaller.model)
    return smaller, rise + criterion.surcharge_change(model, smaller.model)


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
    squares = search.strengths(smaller)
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
