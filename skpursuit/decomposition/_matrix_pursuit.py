"""Low-rank approximation by rank-one atoms of any structure."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import Tags

from .._matrix import observe
from .._solvers.low_rank import FactorConstraint, StructuredModel, SymmetricModel
from .._utils import check_count, check_flag
from ._factorization import WeightedFactorization
from ._summary import term_shares

# Relative to the largest entry. It lets through the rounding of a float32 product.
_SYMMETRY_TOL = 1e-5


def _check_symmetric(A: Any, name: str) -> None:
    if A.shape[0] != A.shape[1]:
        raise ValueError(f"With symmetric=True, {name} must be square; got {A.shape}.")
    values = A.data if sp.issparse(A) else A
    missing = np.isnan(values)
    if missing.any():
        # NaN must face NaN, so it is given a value that no entry has.
        marker = 2 * np.abs(values[~missing]).max(initial=0) or 1
        values = np.where(missing, marker, values)
        if sp.issparse(A):
            A = type(A)((values, A.indices, A.indptr), A.shape)
        else:
            A = values
    if abs(A - A.T).max() > _SYMMETRY_TOL * np.abs(values).max(initial=0):
        raise ValueError(
            f"With symmetric=True, {name} must equal its transpose, also in which "
            f"entries are missing. Pass ({name} + {name}.T) / 2."
        )


class MatrixPursuit(WeightedFactorization):
    """Low-rank approximation with sparse, non-negative or other structured factors.

    Fits ``X ~ sum(weights_[i] * outer(left_components_[i], components_[i]))`` by least
    squares on the observed entries, adding the rank-one terms (atoms) greedily [1]_.
    With no structure this is the singular value or eigenvalue decomposition.
    Constraints on the vectors give sparse SVD, biclustering, NMF and more; NaN in X
    makes any of them a matrix completion.

    Read more in the :ref:`user guide <matrix_pursuit>`.

    Parameters
    ----------
    n_components : int, default=2
        The number of components. With no structure it is at most ``min(X.shape)``.
    alpha : float or "auto", default="auto"
        The strength of a ridge (l2) penalty, which shrinks the components toward zero
        and each code toward the mean code. It has no units. "auto" is 0 if no value is
        missing, and is otherwise chosen on held-out entries. See :ref:`missing_values`.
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
        The number of runs of the power method for each structured atom.
    tol : float, default=1e-4
        Stop once an iteration lowers the squared error by no more than this fraction of
        it, and `optimality_` is no larger.
    max_iter : int, default=1000
        The maximum number of iterations after all components have been added.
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
        The left vectors, of unit norm, or zero for an atom that has no weight. Of their
        constraints, :meth:`transform` applies only non-negativity to new rows.
    weights_ : ndarray of shape (n_components,)
        The weights, largest first. They can be negative only if `symmetric` is true
        and the vectors are not positive.
    n_components_ : int
        The number of components.
    alpha_ : float
        The strength of the ridge penalty, which :meth:`transform` applies too.
    reconstruction_err_ : float
        The square root of the weighted sum of squared errors on the training data.
    optimality_ : float
        The fraction of the squared error that one more update of the components would
        remove.
    n_iter_ : int
        The number of iterations after all components were added.
    loss_curve_ : ndarray of shape (``n_iter_`` + 1,)
        Half the weighted mean squared error plus any penalty, for the best model so
        far, at each iteration.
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

    _transform_parameters = "left_atoms", "right_atoms", "symmetric"

    def __init__(
        self,
        n_components: int = 2,
        *,
        alpha: float | str = "auto",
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
        self.alpha = alpha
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

    def _code_constraint(self) -> FactorConstraint:
        given = self._fitted_with
        is_tied = given["symmetric"] and given["left_atoms"] is None
        atoms = given["right_atoms" if is_tied else "left_atoms"]
        return FactorConstraint(positive=bool(getattr(atoms, "positive", False)))

    def _symmetric_model(self, X: Any, weights: Any) -> SymmetricModel:
        _check_symmetric(X, "X")
        if weights is not None:
            _check_symmetric(weights, "entry_weight")
        if self.left_atoms is None:
            return SymmetricModel(self.right_atoms, "right_atoms", self._given_alpha())
        if self.right_atoms is not None and repr(self.left_atoms) != repr(
            self.right_atoms
        ):
            raise ValueError(
                "With symmetric=True there is one set of vectors; give only one of "
                "left_atoms and right_atoms."
            )
        return SymmetricModel(self.left_atoms, "left_atoms", self._given_alpha())

    def _factorize(self, X: Any, weights: Any) -> None:
        check_count("n_components", self.n_components)
        check_count("n_restarts", self.n_restarts)
        check_flag("symmetric", self.symmetric)
        options = self._options(
            correct_atoms=self.correct_atoms,
            exact_codes=self.correct_atoms,
            n_restarts=self.n_restarts,
        )
        data = observe(X, weights)
        self._start_reporting(data, data.unit * data.unit / 2)
        model: StructuredModel | SymmetricModel
        if self.symmetric:
            model = self._symmetric_model(X, weights)
        else:
            model = StructuredModel(
                self.left_atoms, self.right_atoms, self._given_alpha()
            )
        fit = model.fit(data, int(self.n_components), options)
        self.left_components_ = fit.left.astype(X.dtype)
        self.weights_ = fit.weights.astype(X.dtype)
        self._store_shrinkage(fit.shrinkage)
        self._store(fit.right, fit.report, fit.shrinkage.error, data)

    def _shares(self) -> np.ndarray:
        return term_shares(np.abs(self.weights_))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.symmetric
        return tags
