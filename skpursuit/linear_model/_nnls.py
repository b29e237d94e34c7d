"""Non-negative least squares as a function."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import assert_all_finite

from .._matrix import standardized
from .._solvers.least_squares import (
    ROUNDING,
    Limits,
    solve_at_once,
    solve_least_squares,
)
from .._utils import (
    FLOAT_DTYPES,
    check_count,
    check_n_jobs,
    check_values,
    is_frame,
    threads,
    warn,
)


def _as_floats(array: Any, name: str) -> Any:
    if type(array) is np.ndarray and array.dtype in FLOAT_DTYPES:
        # On a small problem, check_array would take longer than the solution.
        return array
    return check_values(
        array,
        name,
        accept_sparse=["csr", "csc"] if name == "A" else False,
        # The solver checks this in its first pass, but cannot name a frame's column.
        ensure_all_finite=is_frame(array),
        ensure_2d=False,
        allow_nd=True,
        ensure_min_samples=0,
        ensure_min_features=0,
    )


def nnls(
    A: Any,
    b: Any,
    *,
    maxiter: int | None = None,
    n_nonzero_coefs: int | None = None,
    n_jobs: int | None = None,
) -> tuple[np.ndarray, Any]:
    """Non-negative least squares: minimize ``||A @ x - b||`` over ``x >= 0``.

    A replacement for :func:`scipy.optimize.nnls` that also takes sparse `A`, many
    right-hand sides, and a limit on the number of non-zeros.

    Read more in the :ref:`user guide <non_negative_regression>`.

    Parameters
    ----------
    A : {array-like, sparse matrix} of shape (m, n)
        The matrix. Its columns may be dependent, and may outnumber its rows.
    b : array-like of shape (m,) or (m, k)
        One right-hand side, or one in each column.
    maxiter : int, default=None
        The maximum number of iterations for each right-hand side; an iteration adds one
        column or more. At the limit the feasible point reached is returned, with a
        :class:`~sklearn.exceptions.ConvergenceWarning`. None is no limit.
    n_nonzero_coefs : int, default=None
        The maximum number of non-zeros in each solution. Columns then enter one at a
        time, as in orthogonal matching pursuit. None is no limit.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Returns
    -------
    x : ndarray of shape (n,) or (n, k)
        The solution. It is float32 if `A` and `b` both are.
    rnorm : float or ndarray of shape (k,)
        The Euclidean norm of ``A @ x - b``.

    See Also
    --------
    NonNegativeMatchingPursuitRegressor : The same with an intercept and weights.

    Examples
    --------
    >>> from skpursuit import nnls
    >>> x, rnorm = nnls([[1, 1], [3, 2]], [2, 3])
    >>> x
    array([0. , 1.6])
    >>> round(rnorm, 4)
    0.4472
    """
    check_count("maxiter", maxiter, optional=True)
    check_count("n_nonzero_coefs", n_nonzero_coefs, optional=True)
    check_n_jobs(n_jobs)
    A, b = _as_floats(A, "A"), _as_floats(b, "b")
    if maxiter is None and n_nonzero_coefs is None and (found := solve_at_once(A, b)):
        return found
    if A.ndim != 2:
        raise ValueError(f"A must have two dimensions; got shape {A.shape}.")
    if b.ndim not in (1, 2) or len(b) != A.shape[0]:
        raise ValueError(
            f"b must have shape ({A.shape[0]},) or ({A.shape[0]}, k), one row for each "
            f"row of A; got {b.shape}."
        )
    B = b[:, None] if b.ndim == 1 else b

    if 0 in A.shape or 0 in B.shape:
        assert_all_finite(B, input_name="b")
        x = np.zeros((A.shape[1], B.shape[1]))
        rnorm = np.hypot.reduce(B, axis=0, initial=0, dtype=np.float64)
    else:
        with threads(n_jobs):
            solution = solve_least_squares(
                standardized(A, name="A"),
                standardized(B, name="b"),
                Limits.for_shape(A.shape, max_atoms=n_nonzero_coefs, max_iter=maxiter),
            )
        x, rnorm = solution.coef.T, solution.residual_norm
        if solution.exhausted and (violation := solution.optimality.max()) > ROUNDING:
            warn(
                f"nnls stopped after {solution.n_iter.max()} iterations with the "
                f"optimality conditions violated by {violation:.1e}, relative to b. "
                "The result is feasible but not optimal; raise maxiter, or leave it "
                "at None.",
                ConvergenceWarning,
            )
    x = x.astype(np.result_type(A.dtype, b.dtype), copy=False)
    return (x[:, 0], float(rnorm[0])) if b.ndim == 1 else (x, rnorm)
