"""Feature selection by how often a pursuit chooses each feature."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from .._solvers import linear
from .._solvers.linear import (
    Halves,
    Task,
    ebic_rule,
    false_selection_bound,
    largest_size,
    lowest_threshold,
    task_on_rows,
)
from .._utils import (
    Summary,
    all_or_nothing,
    check_above,
    check_count,
    check_n_jobs,
    check_row_groups,
    check_seed,
    feature_labels,
    is_auto,
    parallel_map,
    refuse_dask,
    threads,
    warn,
)
from ._base import GreedyLinearModel
from ._selector import SupportSelector, default_estimator


def _selection(task: Task, rows: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return the columns that a fit on some rows uses, and whether it ran out."""
    try:
        fit = linear.fit(task_on_rows(task, rows))
    except ValueError as error:
        raise ValueError(
            f"There is too little data to fit half of it. On one half: {error}"
        ) from error
    return np.flatnonzero(fit.coef.any(axis=0)), bool(fit.exhausted)


def _supports_more(task: Task) -> bool:
    """Whether EBIC, on all the rows, takes more features than the task allows."""
    assert task.max_features is not None
    longer = replace(task, max_features=task.max_features + 1, size_rule=ebic_rule)
    return any(
        outcome.problem.size(outcome.model.columns) > task.max_features
        for outcome in linear.fit(longer).outcomes
    )


class StabilitySelector(SupportSelector):
    """Keep the features that a pursuit chooses again and again on halves of the data.

    The threshold on their frequency bounds the expected number of false selections.

    Read more in the :ref:`user guide <inspection_stability>`.

    Parameters
    ----------
    estimator : estimator, default=None
        A linear estimator of this package; None is as in :class:`PursuitSelector`. Its
        `feature_groups` are selected whole, and its `always_include` are kept. With
        ``n_nonzero_coefs="auto"``, each fit takes as many features as the bound allows,
        which is about ``sqrt(max_false_selections * n_features)``.
    max_false_selections : float, default=1.0
        The expected number of false selections to allow.
    threshold : float or "auto", default="auto"
        The least frequency of a feature that is kept; above 0.5 and at most 1. "auto"
        is the lowest that meets `max_false_selections`.
    n_pairs : int, default=50
        The number of random splits. The estimator is fitted to both halves of each.
    random_state : int, RandomState instance or None, default=0
        The seed of the splits.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    selection_frequencies_ : ndarray of shape (n_features,)
        The fraction of the fits that used each feature, or its group.
    threshold_ : float
        The least frequency of a feature that is kept.
    expected_false_selections_ : float
        The bound on the expected number of false features, or groups, that are kept.
    mean_size_ : float
        The mean number of features or groups that a fit chose, without forced ones.
    support_ : ndarray of int
        The sorted indices of the features that are kept.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    References
    ----------
    .. [1] N. Meinshausen and P. Bühlmann, "Stability selection", 2010.
    .. [2] R. D. Shah and R. J. Samworth, "Variable selection with error control:
       another look at stability selection", 2013.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skpursuit import StabilitySelector
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> StabilitySelector().fit(X, y).get_feature_names_out().tolist()
    ['bmi', 's5']
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        max_false_selections: float = 1.0,
        threshold: float | str = "auto",
        n_pairs: int = 50,
        random_state: int | np.random.RandomState | None = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.max_false_selections = max_false_selections
        self.threshold = threshold
        self.n_pairs = n_pairs
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _check_parameters(self) -> None:
        if not (
            self.estimator is None or isinstance(self.estimator, GreedyLinearModel)
        ):
            raise TypeError(
                "estimator must be a linear estimator of skpursuit or None; got "
                f"{self.estimator!r}."
            )
        check_above("max_false_selections", self.max_false_selections, 0)
        if not is_auto("threshold", self.threshold):
            check_above("threshold", self.threshold, 0.5)
            if float(self.threshold) > 1:
                raise ValueError(
                    f"threshold must be at most 1; got {self.threshold!r}."
                )
        check_count("n_pairs", self.n_pairs)
        check_n_jobs(self.n_jobs)

    def _given_threshold(self) -> float | None:
        return None if isinstance(self.threshold, str) else float(self.threshold)

    def _default_size(self, task: Task, n_candidates: int, n_units: int) -> int:
        """The features that each target may choose, beside the forced ones."""
        size = largest_size(
            self.max_false_selections,
            self._given_threshold(),
            n_candidates,
            self.n_pairs,
        )
        # A half must have rows to spare, and separate targets share the allowance.
        return max(min(size // len(task.samples.targets()), n_units // 4), 1)

    def _set_threshold(self, counts: np.ndarray) -> None:
        """Set the threshold and its bound, from how many fits chose each candidate."""
        self.mean_size_ = float(counts.sum() / self._n_fits)
        known = self.mean_size_, len(counts), self.n_pairs
        allowed = self.max_false_selections
        self.threshold_ = self._given_threshold() or lowest_threshold(allowed, *known)
        self.expected_false_selections_ = false_selection_bound(self.threshold_, *known)
        if self.expected_false_selections_ > allowed:
            warn(
                f"The fits chose {self.mean_size_:.3g} of {len(counts)} features "
                f"on average, so a threshold of {self.threshold_:g} bounds the false "
                f"selections only by {self.expected_false_selections_:.3g}. Give the "
                "estimator a smaller n_nonzero_coefs, or raise max_false_selections."
            )

    def _warn_if_crowded(self, task: Task, frequencies: np.ndarray) -> None:
        """Warn if most choices are unstable although the fits had too few to make."""
        n_kept = np.count_nonzero(frequencies >= self.threshold_)
        with threads(self.n_jobs):
            is_crowded = 2 * n_kept <= self.mean_size_ and _supports_more(task)
        if is_crowded:
            warn(
                f"The data supports more features than the {self.mean_size_:.3g} that "
                f"a fit may choose under max_false_selections="
                f"{self.max_false_selections:g}, so they crowd each other out, and "
                f"it keeps only {n_kept}. Raise max_false_selections, or use "
                "PursuitSelector to keep all that help to predict."
            )

    @all_or_nothing
    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        offset: Any = None,
    ) -> Self:
        """Fit the estimator to the halves, and count its choices.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training samples. Equal rows stay in one half.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The labels or targets. Each half gets half of each class.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.
        groups : array-like of shape (n_samples,), default=None
            Labels of the samples that must stay in one half, such as one subject's.
        offset : float or array-like of shape (n_samples,), default=None
            A known part of the linear predictor, such as the logarithm of an exposure.

        Returns
        -------
        self : object
            The fitted selector.
        """
        self._check_parameters()
        rng = check_seed(self.random_state)
        refuse_dask(X=X, groups=groups)
        model = (
            default_estimator(y) if self.estimator is None else clone(self.estimator)
        )
        is_sized_here = model.n_nonzero_coefs == "auto"
        with threads(self.n_jobs):
            task = model._path_task(X, y, sample_weight, groups, offset)
            self._copy_input_attributes(model)
            halves = Halves(task.samples, check_row_groups(groups, len(task.samples.y)))
            owners = (
                np.arange(self.n_features_in_) if task.groups is None else task.groups
            )
            forced = np.unique(owners[task.forced])
            # Constant columns can never be chosen, and would flatter the bound.
            candidates = np.setdiff1d(owners[task.samples.features.norms > 0], forced)
            if is_sized_here:
                size = self._default_size(task, len(candidates), halves.n_units)
                task = replace(task, max_features=size + len(forced), size_rule=None)
            labels = model._group_labels(task)
            pairs = parallel_map(
                lambda seed: [_selection(task, rows) for rows in halves.draw(seed)],
                rng.randint(2**31 - 1, size=self.n_pairs).tolist(),
            )
        found = [selection for pair in pairs for selection in pair]
        chosen = np.concatenate([np.unique(owners[columns]) for columns, _ in found])
        counts = np.bincount(chosen, minlength=owners.max() + 1)
        counts[forced] = self._n_fits = len(found)
        self._set_threshold(counts[candidates])
        frequencies = counts / len(found)
        self.selection_frequencies_ = frequencies[owners]
        self.support_ = np.flatnonzero(self.selection_frequencies_ >= self.threshold_)
        self._groups = task.groups
        self._group_labels = labels and [str(label) for label in labels]
        if is_sized_here:
            self._warn_if_crowded(task, frequencies[candidates])
        if count := sum(is_exhausted for _, is_exhausted in found):
            warn(
                f"{count} of the {len(found)} fits stopped short of optimality; raise "
                "the estimator's max_iter.",
                ConvergenceWarning,
            )
        return self

    def summary(
        self, *, feature_names: Any = None, max_rows: int | None = 25
    ) -> Summary:
        """List the features or groups that any fit chose, the most frequent first.

        Parameters
        ----------
        feature_names : array-like of shape (n_features,), default=None
            The names. None takes those seen in :meth:`fit`, or numbers the features.
        max_rows : int or None, default=25
            The most rows that are printed. ``to_frame()`` has them all.

        Returns
        -------
        summary : :ref:`Summary <inspection_summary>`
            It prints as a table, shows as HTML in a notebook, and has ``to_frame()``.
        """
        check_is_fitted(self)
        names = np.array(feature_labels(self, feature_names), object)
        table, frequencies = {"feature": names}, self.selection_frequencies_
        header: dict[str, Any] = {"Features": f"{len(self.support_)} of {len(names)}"}
        if self._groups is not None:
            _, first, counts = np.unique(
                self._groups, return_index=True, return_counts=True
            )
            labels = np.array(self._group_labels, object)[first]
            table["feature"] = np.where(counts > 1, labels, names[first])
            table["n_columns"], frequencies = counts, frequencies[first]
            header["Groups"] = (
                f"{np.sum(frequencies >= self.threshold_)} of {len(first)}"
            )
        table |= {"frequency": frequencies, "selected": frequencies >= self.threshold_}
        order = np.argsort(-frequencies, kind="stable")[: np.count_nonzero(frequencies)]
        bound = self.expected_false_selections_
        header |= {
            "Fits": self._n_fits,
            "Mean size of a fit": self.mean_size_,
            "Threshold": self.threshold_,
            "Expected false selections": f"at most {bound:.3g}",
        }
        notes = [
            "frequency: the fraction of the fits to half the rows that chose it.",
            "Hardly more can be selected than a fit chooses. For larger fits, raise "
            "max_false_selections, or any n_nonzero_coefs that the estimator has.",
        ]
        table = {name: values[order] for name, values in table.items()}
        return Summary(type(self).__name__, header, table, notes, max_rows)
