"""`minimize_model`: validate the arguments, run the method, and report."""

import copy
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._utils import check_count, check_finite_array, check_non_negative
from .._atoms import AtomSet, as_atom_set, shape_of
from .._pursuit import HistoryRow, Iterate, Result, history_of
from .built_in import BuiltInModel
from .descent import Armijo, descend
from .hulls import as_box, opposite_points
from .objective_scale import ObjectiveScale
from .projections import project

# A start may be outside the set by this fraction of its size, as after single
# precision.
_START_TOL = 1e-6


def _first_point(
    atoms: AtomSet, start: Any, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    if start is None:
        return low + (high - low) / 2
    x = check_finite_array("start", start).copy()
    if x.shape != shape_of(atoms):
        raise ValueError(f"start must have shape {shape_of(atoms)}; got {x.shape}.")
    nearest = project(atoms, x)
    sizes = np.abs([low, high]).max(axis=0 if as_box(atoms) else None)
    if np.any(np.abs(nearest - x) > _START_TOL * sizes):
        raise ValueError("start is outside the feasible set; pass a point inside it.")
    return nearest


def _asks_to_stop(callback: Callable[[Iterate], Any], iterate: Iterate) -> bool:
    try:
        return bool(callback(iterate))
    except StopIteration:
        return True


def minimize_model(
    model: Any,
    atoms: Any,
    *,
    start: Any = None,
    step: Armijo | None = None,
    tol: float = 1e-6,
    max_iter: int = 1000,
    callback: Callable[[Iterate], Any] | None = None,
) -> Result:
    """Find a stationary point of a function that need be neither smooth nor convex.

    Each iteration minimizes a convex model of the objective over the hull of the atoms,
    and moves toward that minimizer by a line search [1]_.

    Read more in the :ref:`user guide <model_functions>`.

    Parameters
    ----------
    model : Model or object
        The objective and its approximation: a :class:`LinearModel`,
        :class:`HybridModel`, :class:`NewtonModel` or :class:`GaussNewtonModel`, or an
        object with the methods of :class:`Model`.
    atoms : array-like, sparse matrix, AtomSet or object
        As in :func:`minimize`; their convex hull is the feasible set. A
        :class:`Product` gives each block of x a set of its own.
    start : array-like, default=None
        A feasible point. The default is the centre of a box or a ball, and in general
        lies midway between the atoms of least and greatest sum.
    step : Armijo, default=None
        The constants of the line search. None is ``Armijo()``.
    tol : float, default=1e-6
        Stop when the decrease that the model predicts (the model improvement) is at
        most this fraction of the objective's absolute value. Neither a constant in the
        objective nor a bad start can end a run early; see :ref:`model_stopping`.
    max_iter : int, default=1000
        The maximum number of iterations. At the limit the best point is returned, with
        a :class:`~sklearn.exceptions.ConvergenceWarning`.
    callback : callable, default=None
        Called with an :class:`Iterate` after each iteration. It stops the run by
        returning True or raising ``StopIteration``.

    Returns
    -------
    result : Result
        Its `gap` is the model improvement, and its history counts each subproblem as a
        call of the oracle. `atoms` and `weights` are empty.

    References
    ----------
    .. [1] Y. Malitsky and P. Ochs, "Model function based conditional gradient method
       with Armijo-like line search", 2019.

    Examples
    --------
    A saturation curve, fitted by absolute error in spite of an outlier:

    >>> import numpy as np
    >>> from skpursuit.optimize import Box, GaussNewtonModel, L1Norm, minimize_model
    >>> t = np.arange(1.0, 9.0)
    >>> y = 6 * t / (2 + t) + 5 * (t == 4)
    >>> model = GaussNewtonModel(lambda p: p[0] * t / (p[1] + t) - y, loss=L1Norm())
    >>> minimize_model(model, Box([0, 0], [20, 10])).x.round(4)
    array([6., 2.])
    """
    if not all(callable(getattr(model, name, None)) for name in ("value", "solve")):
        raise TypeError(
            "model must have the methods value and solve; wrap a smooth objective in "
            f"LinearModel, HybridModel or NewtonModel. Got {type(model).__name__}."
        )
    if not (step is None or isinstance(step, Armijo)):
        raise TypeError(f"step must be an Armijo or None; got {step!r}.")
    check_non_negative("tol", tol)
    check_count("max_iter", max_iter)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function or None; got {callback!r}.")
    atoms = as_atom_set(atoms)
    low, high = opposite_points(atoms)
    x = _first_point(atoms, start, low, high)
    if isinstance(model, BuiltInModel):
        model = copy.copy(model)
        model._prepare(atoms)

    rows: list[HistoryRow] = []
    objective_scale = ObjectiveScale(model, [x, low, high])
    points = descend(
        model, atoms, x, tol, objective_scale.scale, step, objective_scale.local_scale
    )
    status, origin = "stalled", time.perf_counter()
    for n_iter, point in enumerate(points):
        kind = {0.0: "start", 1.0: "full"}.get(point.step, "damped")
        now = time.perf_counter()
        rows.append(
            (point.value, point.optimality, 0, kind, point.n_solves, now - origin)
        )
        last = Iterate(
            point.x.copy(), [], np.empty(0), point.value, point.optimality, n_iter
        )
        if n_iter and callback is not None and _asks_to_stop(callback, last):
            status = "callback"
            break
        origin += time.perf_counter() - now
        if point.optimality <= tol or n_iter >= max_iter:
            status = "converged" if point.optimality <= tol else "max_iter"
            break

    history = history_of(rows)
    result = Result(**vars(last), gap=point.gap, status=status, history=history)
    if not result.success:
        advice = "Raise max_iter or tol, or use a model with curvature."
        if status == "stalled":
            advice = (
                "No step lowers the objective; raise tol, or check the derivatives."
            )
        warnings.warn(
            f"minimize_model stopped after {n_iter} iterations at optimality "
            f"{result.optimality:.1e}, above tol={tol:g}. {advice}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return result
