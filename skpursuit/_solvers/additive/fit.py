"""Fit lines, curves and products in turn, and keep what cross-validation prefers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import linear
from ..linear import (
    Constraint,
    Folds,
    LinearFit,
    Penalty,
    Prepared,
    Samples,
    Task,
    Validation,
)
from .atoms import Atoms, make_atoms
from .binning import Column, make_bins, take_rows
from .dictionary import BinnedTable, HingeDictionary
from .shapes import Shapes
from .tall import polish, sample_rows

# So many terms of the additive model are the parents of products.
_N_PARENTS = 16
# In paired standard errors: by how much curves must beat lines, and products either.
# The parents were chosen on all rows, which flatters the products.
_CURVE_MARGIN, _PRODUCT_MARGIN = 0.5, 1.25
# The path with products ends at so many terms, or as many as the additive model has.
_MAX_TERMS = 150
# Its final fit may choose among so many more. With none, the corpus loses up to 0.015.
_N_SCREENED = 1000
# With so many rows for each term, a large ridge has too little variance to remove.
_TALL = 20
_NO_PARENTS = np.empty(0, np.intp)


@dataclass(frozen=True)
class AdditiveTask:
    """`samples` has the targets, weights and loss; `columns` replace its X."""

    columns: list[Column]
    samples: Samples
    validation: Validation
    n_terms: int | None
    ridge: float
    #: None leaves it to cross-validation.
    interactions: bool | None
    #: For each column: 1 if the model must rise with it, -1 if fall, or 0.
    monotonic: np.ndarray


class AdditiveFit(NamedTuple):
    """The model, and the linear fit over the dictionary that it comes from."""

    shapes: Shapes
    linear: LinearFit
    #: The standard deviation of each column's contribution.
    importances: np.ndarray
    #: How the default folds may have misled the choice of the model, if they may have.
    fold_warning: str | None


@dataclass
class _Stage:
    """A task whose X is a dictionary, and what cross-validation has chosen for it."""

    task: Task
    prepared: Prepared

    @cached_property
    def fit(self) -> LinearFit:
        """The fit to all rows, which a stage that loses seldom needs."""
        outcome = linear.fit_prepared(self.prepared, self.prepared.fold_model)
        self.task.samples.design.release()
        return LinearFit.of([outcome])

    def screened(self) -> "_Stage":
        """Return the stage with only a fold's terms, and those nearest to entering.

        A fold sees a short list at each step. Where its path ends at a budget of terms,
        the same penalty over all of them may take ten times as many, mostly noise.
        """
        task, problem, *_, model = self.prepared
        if model is None:
            return self
        residuals = problem.loss.gradient(problem.predict(model))
        sizes = np.abs(problem.design.correlate(residuals)).max(axis=0)
        sizes[model.columns] = np.inf
        kept = np.argsort(-sizes, kind="stable")[: len(model.columns) + _N_SCREENED]
        bounds = np.zeros((2, len(sizes)))
        bounds[0, kept], bounds[1, kept] = problem.constraint.limits(kept)
        constraint = Constraint(bounds=bounds)
        prepared = self.prepared._replace(
            task=replace(task, constraint=constraint),
            problem=problem.constrained(constraint),
        )
        return _Stage(self.task, prepared)

    def beats(self, other: "_Stage", margin: float) -> bool:
        ours, theirs = self.prepared.curve, other.prepared.curve
        if not (ours and theirs) or ours.parts is None or theirs.parts is None:
            return False
        # Between exact fits, the losses differ only by rounding.
        gains = (theirs.parts - ours.parts) / (abs(theirs.losses[0]) or 1)
        error = gains.std() * np.sqrt(len(gains))
        return bool(gains.sum() > margin * error + 1e-15)

    def parents(self, may_interact: np.ndarray) -> np.ndarray:
        """List the largest terms. A column's second counts half, and so on.

        If there is room for them all, the linear terms of unused columns follow: two
        columns can interact though neither has an effect alone.
        """
        dictionary = self.task.samples.X
        columns = dictionary.atoms.columns
        sizes = (
            np.abs(self.fit.coef).max(axis=0) * dictionary.norms * may_interact[columns]
        )
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        ranks = [np.sum(columns[order[:i]] == columns[j]) for i, j in enumerate(order)]
        order = order[np.argsort(-sizes[order] / np.add(ranks, 1), kind="stable")]
        is_spare = dictionary.atoms.is_linear & (dictionary.norms > 0)
        is_spare &= may_interact[columns] & ~np.isin(columns, columns[order])
        if len(order) + is_spare.sum() <= _N_PARENTS:
            return np.append(order, np.flatnonzero(is_spare))
        return order[:_N_PARENTS]

    def leaves_products(self, larger: Task) -> bool:
        """A score test: does a product explain more of the residual than noise?"""
        outcome, design = self.fit.outcomes[0], larger.samples.design
        problem = outcome.problem
        residuals = problem.loss.gradient(problem.predict(outcome.model))
        squares = design.correlate(residuals)[:, problem.design.n_columns :] ** 2
        variances = np.square(residuals * design.row_factors).sum(axis=1, keepdims=True)
        bound = 2 * np.log(squares.size) * variances / problem.n_samples
        return bool((squares > bound + 1e-24 * problem.gradient_unit**2).any())


class _Search:
    """The linear fits over several dictionaries, all on the same folds."""

    def __init__(self, task: AdditiveTask, table: BinnedTable) -> None:
        self._task, self._table, self._validation = task, table, task.validation
        self._may_interact = task.monotonic == 0
        self._threshold: float | None = None

    def _linear_task(self, atoms: Atoms, parents: np.ndarray = _NO_PARENTS) -> Task:
        task, samples = self._task, self._task.samples
        weights = (
            np.ones(len(samples.y)) if samples.weights is None else samples.weights
        )
        X = HingeDictionary(self._table, atoms, weights, parents, self._may_interact)
        signs, bounds = np.zeros(X.shape[1]), None
        signs[: len(atoms.columns)] = atoms.directions * task.monotonic[atoms.columns]
        if signs.any():
            bounds = np.where([signs > 0, signs < 0], 0, [[-np.inf], [np.inf]])
        constraint, penalty = Constraint(bounds=bounds), Penalty(task.ridge)
        return Task(
            replace(samples, X=X), constraint, penalty, threshold=self._threshold
        )

    def _validated(self, task: Task, **changes: Any) -> _Stage:
        if self._validation.groups is None:
            units = Folds(task.samples, self._validation, task.samples.y).units
            self._validation = self._validation._replace(groups=units)
        n_terms = task.samples.X.shape[1]
        is_short = np.count_nonzero(task.samples.normalized_weights) < _TALL * n_terms
        validation = self._validation._replace(tries_large_ridges=is_short, **changes)
        (prepared,) = linear.prepare(replace(task, validation=validation))
        # The losses of two stages compare only under one threshold.
        self._threshold = prepared.problem.loss.threshold
        return _Stage(task, prepared)

    def _of_given_size(self, task: Task) -> _Stage:
        task = replace(task, max_features=self._task.n_terms)
        return _Stage(task, *linear.prepare(task))

    def run(self, atoms: Atoms) -> _Stage:
        task, additive = self._task, self._linear_task(atoms)
        if task.n_terms is not None and task.interactions is False:
            return self._of_given_size(additive)
        best = curves = self._validated(additive)
        if task.n_terms is None and not atoms.is_linear.all():
            lines = self._validated(self._linear_task(atoms.take(atoms.is_linear)))
            best = curves if curves.beats(lines, _CURVE_MARGIN) else lines
        parents = curves.parents(self._may_interact)
        if task.interactions is not False and len(parents):
            larger = self._linear_task(atoms, parents)
            if task.interactions and task.n_terms is not None:
                return self._of_given_size(larger)
            if task.interactions or curves.leaves_products(larger):
                budget = max(len(curves.fit.outcomes[0].model.columns), _MAX_TERMS)
                # Among so many correlated terms, greedy models seldom beat the lasso.
                products = self._validated(
                    larger, tunes_size=False, tunes_ridge=False, max_lasso_size=budget
                )
                if task.interactions or products.beats(best, _PRODUCT_MARGIN):
                    best = products.screened()
        return best if task.n_terms is None else self._of_given_size(best.task)


def _on_sample(task: AdditiveTask) -> AdditiveTask:
    """Return the task on the rows from which the terms are chosen."""
    samples, (cv, groups, *_) = task.samples, task.validation
    rows, weights = sample_rows(task.columns, samples)
    if len(rows) == len(samples.y):
        return task
    offset = None if samples.offset is None else samples.offset[:, rows]
    if isinstance(cv, list):
        places = np.full(len(samples.y), -1)
        places[rows] = np.arange(len(rows))
        cv = [tuple(places[part][places[part] >= 0] for part in split) for split in cv]
    return replace(
        task,
        columns=[take_rows(column, rows) for column in task.columns],
        samples=replace(
            samples, y=samples.y[rows], weights=weights, size=len(rows), offset=offset
        ),
        validation=task.validation._replace(
            cv=cv, groups=None if groups is None else groups[rows]
        ),
    )


def fit_additive(whole: AdditiveTask) -> AdditiveFit:
    """Fit one target."""
    task = _on_sample(whole)
    weights, n_rows = task.samples.normalized_weights, len(task.samples.y)
    all_bins = [make_bins(column, weights) for column in task.columns]
    table = BinnedTable(task.columns, all_bins)
    stage = _Search(task, table).run(make_atoms(all_bins, table.has_missing))
    fit, (outcome,) = stage.fit, stage.fit.outcomes
    model = fit.coef, fit.intercept
    if task is not whole:
        model = polish(outcome, all_bins, whole.columns, whole.samples)
    shapes = Shapes.of(all_bins, table, stage.task.samples.X, weights, *model)
    parts = shapes.contributions(task.columns, n_rows)
    parts /= np.abs(parts).max() or 1
    importances = np.sqrt(weights @ np.square(parts).sum(axis=2))
    doubt = linear.fold_warning(stage.task.samples, 0, task.validation, outcome)
    return AdditiveFit(shapes, fit, importances, doubt)
