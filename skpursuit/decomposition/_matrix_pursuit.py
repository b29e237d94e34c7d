"""Low-rank approximation by rank-one atoms of any structure."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import Tags

from .._matrix import Observed, observe
from .._solvers.low_rank import (
    CODES,
    COMPONENTS,
    Factors,
    Report,
    Schedule,
    Side,
    SquaredEntryLoss,
    SymmetricFactors,
    column_norms,
    factorize,
    start_at_optimum,
)
from .._utils import check_count, check_flag
from ..optimize._atoms import VectorSet, as_vector_set
from ._factorization import WeightedFactorization, weight_solver


def _run(factors: Factors, rank: int, schedule: Schedule, domain: str) -> Report:
    symmetric = isinstance(factors, SymmetricFactors)
    if start_at_optimum(factors, rank, symmetric):
        schedule = replace(schedule, correct_atoms=False, exact_codes=False)
    elif symmetric or not schedule.correct_atoms:
        schedule = replace(schedule, reweigh=weight_solver(domain))
    elif not any(side.project for side in factors.sides):
        schedule = replace(schedule, n_restarts=1)
    return factorize(factors, rank, schedule)


def _fix_signs(factors: Factors) -> None:
    """Make the largest entry of each component positive."""
    H = factors[COMPONENTS]
    signs = np.where(H.max(axis=0) >= -H.min(axis=0) * (1 - 1e-6), 1, -1)
    for axis in factors.axes:
        factors[axis][:] = factors[axis] * signs + 0.0


def pursue(
    data: Observed, left: VectorSet, right: VectorSet, rank: int, schedule: Schedule
) -> tuple[Factors, Report]:
    """Fit atoms from two sets. The components of the result have unit norm."""
    if left.plain and right.plain and left.symmetric and right.symmetric:
        rank = min(rank, *data.shape)
    factors = Factors(
        [data, data.T], [Side.of(left), Side.of(right)], SquaredEntryLoss(), rank
    )
    factors.weight_side = CODES if left.symmetric else COMPONENTS
    domain = "span" if left.symmetric or right.symmetric else "cone"
    schedule = replace(schedule, exact_codes=schedule.exact_codes and left.plain)
    report = _run(factors, rank, schedule, domain)
    if factors.is_unconstrained and (schedule.correct_atoms or data.is_complete):
        factors.balance()
    factors.normalize()
    if left.symmetric and right.symmetric:
        _fix_signs(factors)
    return factors, report


def _check_symmetric(A: Any, name: str) -> None:
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"With symmetric=True, {name} must be square; got {A.shape}.")
    values = A.data if sp.issparse(A) else A
    gaps = np.isnan(values)
    if gaps.any():
        # A gap must face a gap, so it is given a value that no entry has.
        values = np.where(gaps, 2 * np.abs(values[~gaps]).max(initial=0) or 1, values)
        A = (
            type(A)((values, A.indices, A.indptr), A.shape)
            if sp.issparse(A)
            else values
        )
    if abs(A - A.T).max() > 1e-5 * np.abs(values).max(initial=0):
        raise ValueError(
            f"With symmetric=True, {name} must equal its transpose, also in which "
            f"entries are missing. Pass ({name} + {name}.T) / 2."
        )


class MatrixPursuit(WeightedFactorization):
    """Low-rank approximation whose factors have a structure of your choice.

    Fits ``X ~ sum(weights_[i] * outer(left_components_[i], components_[i]))`` in the
    squared error over the observed entries [1]_. With no structure this is the singular
    value or eigenvalue decomposition. Sparse, non-negative or ordered atoms make it
    sparse SVD, NMF and more; NaN in X makes any of them a matrix completion.

    Read more in the :ref:`user guide <matrix_pursuit>`.

    Parameters
    ----------
    n_components : int, default=2
        The rank. With no structure it is at most the shorter side of X.
    left_atoms, right_atoms : UnitVectors, atom set or None, default=None
        The vectors allowed over the rows and over the columns: a
        :class:`~skpursuit.optimize.UnitVectors`, a matrix whose rows are the atoms, or
        an object with a method ``best(gradient)``. None is all unit vectors.
    symmetric : bool, default=False
        Whether X is symmetric, and each atom a vector times itself. Give the set of
        vectors as either `left_atoms` or `right_atoms`.
    correct_atoms : bool, default=True
        Whether to refit earlier atoms as new ones arrive. Weights are always refitted.
    n_restarts : int, default=3
        The runs of the power method for each structured atom.
    tol : float, default=1e-4
        Stop once an iteration lowers the squared error by no more than this share of
        it, and `optimality_` is no larger.
    max_iter : int, default=1000
        The most iterations of correction at the full rank.
    random_state : int, RandomState instance or None, default=0
        Seeds the starts of the power method.
    verbose : int, default=0
        Above 0, show a progress bar.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    components_ : ndarray of shape (n_components, n_features)
        The right vectors, of unit norm.
    left_components_ : ndarray of shape (n_components, n_samples)
        The left vectors, of unit norm, or zero for an atom that has no weight. Their
        structure ties the rows together, so :meth:`transform` keeps only their sign.
    weights_ : ndarray of shape (n_components,)
        The weights, largest first. They can be negative only if `symmetric` is true
        and the vectors are not positive.
    n_components_ : int
        The rank.
    reconstruction_err_ : float
        The root of the weighted sum of squared errors on the training data.
    optimality_ : float
        The share of the squared error that one more update of the components would
        remove.
    n_iter_ : int
        The iterations of correction at the full rank.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        Half the weighted mean squared error, for the best model so far.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    References
    ----------
    .. [1] R. Khanna, M. Tschannen and M. Jaggi, "Pursuits in structured non-convex
       matrix factorizations", 2016.

    Examples
    --------
    Find a block of two rows and three columns:

    >>> import numpy as np
    >>> from skpursuit import MatrixPursuit
    >>> from skpursuit.optimize import UnitVectors
    >>> X = np.random.default_rng(0).normal(size=(8, 10))
    >>> X[np.ix_([1, 5], [2, 3, 7])] += 6
    >>> model = MatrixPursuit(1, left_atoms=UnitVectors(2), right_atoms=UnitVectors(3))
    >>> model.fit(X).left_components_[0].nonzero(), model.components_[0].nonzero()
    ((array([1, 5]),), (array([2, 3, 7]),))
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        left_atoms: Any = None,
        right_atoms: Any = None,
        symmetric: bool = False,
        correct_atoms: bool = True,
        n_restarts: int = 3,
        tol: float = 1e-4,
        max_iter: int = 1000,
        random_state: int | np.random.RandomState | None = 0,
        verbose: int = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.left_atoms = left_atoms
        self.right_atoms = right_atoms
        self.symmetric = symmetric
        self.correct_atoms = correct_atoms
        self.n_restarts = n_restarts
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.n_jobs = n_jobs

    def _row_atoms(self) -> Any:
        tied = self.symmetric and self.left_atoms is None
        return self.right_atoms if tied else self.left_atoms

    def _code_side(self) -> Side:
        return Side(positive=bool(getattr(self._row_atoms(), "positive", False)))

    def _pursue_symmetric(
        self, data: Observed, schedule: Schedule
    ) -> tuple[Factors, Report]:
        given = {"left_atoms": self.left_atoms, "right_atoms": self.right_atoms}
        names = [name for name, atoms in given.items() if atoms is not None]
        if len(names) == 2 and repr(self.left_atoms) != repr(self.right_atoms):
            raise ValueError(
                "With symmetric=True there is one set of vectors; give only one of "
                "left_atoms and right_atoms."
            )
        vectors = as_vector_set(self._row_atoms(), data.shape[0], [*names, ""][0])
        side, rank = Side.of(vectors), int(self.n_components)
        if vectors.plain and vectors.symmetric:
            rank = min(rank, data.shape[0])
        else:
            side = replace(side, project=vectors.project)
        factors = SymmetricFactors(data, side, vectors.best, rank)
        domain = "cone" if vectors.positive else "span"
        report = _run(factors, rank, replace(schedule, exact_codes=False), domain)
        factors.normalize()
        if vectors.symmetric:
            _fix_signs(factors)
        return factors, report

    def _factorize(self, X: Any, weights: Any) -> None:
        check_count("n_components", self.n_components)
        check_count("n_restarts", self.n_restarts)
        check_flag("symmetric", self.symmetric)
        schedule = self._schedule(
            correct_atoms=self.correct_atoms,
            exact_codes=self.correct_atoms,
            n_restarts=self.n_restarts,
        )
        data = observe(X, weights)
        self._begin(data, data.unit * data.unit / 2)
        if self.symmetric:
            _check_symmetric(X, "X")
            if weights is not None:
                _check_symmetric(weights, "entry_weight")
            factors, report = self._pursue_symmetric(data, schedule)
            left = factors[COMPONENTS]
            sizes = np.einsum("ij,ij->j", factors[CODES], left)
        else:
            sets = (
                as_vector_set(self.left_atoms, X.shape[0], "left_atoms"),
                as_vector_set(self.right_atoms, X.shape[1], "right_atoms"),
            )
            factors, report = pursue(data, *sets, int(self.n_components), schedule)
            sizes = column_norms(factors[CODES])
            left = factors[CODES] / np.maximum(sizes, 1e-300)
        self.left_components_ = left.T.astype(X.dtype)
        self.weights_ = (sizes * data.unit).astype(X.dtype)
        self._store(factors[COMPONENTS].T, report, data)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.symmetric
        return tags
