"""What each column of the table brings to a fitted model."""

import numpy as np

from ..linear import (
    MAX_MEASURED_COLUMNS,
    MAX_MEASURED_ROWS,
    LinearFit,
    loss_increases,
    quadratic_increases,
    sampled_gram,
)
from .dictionary import HingeDictionary


def column_effects(
    fit: LinearFit, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """Count the terms of some columns; say how the objective rises without them.

    A product belongs to both of its columns.
    """
    problem, model = fit.outcomes[0].problem, fit.outcomes[0].model
    design, loss, dictionary = problem.design, problem.loss, problem.design.features
    assert isinstance(dictionary, HingeDictionary)
    is_used, owners = model.coef.any(axis=0), dictionary.atoms.columns
    terms, coef = model.columns[is_used], model.coef[:, is_used]
    slots, atoms = np.divmod(terms, len(owners))
    firsts = np.append(-1, owners[dictionary.parents])[slots]
    blocks = [np.flatnonzero((owners[atoms] == j) | (firsts == j)) for j in columns]
    counts = np.array([len(block) for block in blocks], np.intp)
    if not 0 < len(terms) <= MAX_MEASURED_COLUMNS:
        return counts, None
    ridge = np.full(len(terms), problem.penalty.ridge)
    if loss.is_quadratic:
        is_tall = design.n_rows > MAX_MEASURED_ROWS
        gram = sampled_gram(design, terms) if is_tall else dictionary.gram(terms)
        increases = quadratic_increases(gram, coef[0], ridge, blocks)
    else:
        intercept = model.intercept + loss.baseline
        increases = loss_increases(design, loss, terms, coef, intercept, ridge, blocks)
    return counts, increases * loss.value_unit
