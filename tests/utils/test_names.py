"""Where the package says that its classes and its warnings come from."""

import copy
import inspect
import pickle

import numpy as np
import pytest
from estimators import output, problem
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

import skpursuit as sk
from skpursuit import optimize, plotting


@pytest.mark.parametrize("module", [sk, optimize, plotting])
def test_inspect_finds_the_source_of_every_public_name(module):
    for name in module.__all__:
        source = inspect.getsource(getattr(module, name))
        assert f"class {name}" in source or f"def {name}(" in source


@pytest.mark.parametrize("protocol", [2, 4, 5])
def test_a_pickle_names_no_private_module(estimator, protocol):
    X, y = problem(estimator)
    data = pickle.dumps(estimator.fit(X, y), protocol)
    assert b"skpursuit." not in data
    assert b"._" not in data.replace(b"numpy._core", b"")
    for twin in pickle.loads(data), copy.copy(estimator), copy.deepcopy(estimator):
        assert type(twin) is type(estimator)
        assert_array_equal(output(twin, X), output(estimator, X))


class Subclass(sk.GreedyNMF):
    pass


def test_a_users_subclass_is_copied_as_itself():
    assert type(copy.deepcopy(Subclass())) is Subclass


@pytest.mark.parametrize(
    "call",
    [
        lambda model, X: model.fit(X),
        lambda model, X: model.fit_transform(X),
        lambda model, X: make_pipeline(model, "passthrough").fit(X),
    ],
    ids=["fit", "fit_transform", "pipeline"],
)
@pytest.mark.parametrize(
    "kind", [sk.GreedyNMF, sk.GreedyNTF, sk.ConditionalGradientFactorization]
)
def test_a_warning_points_at_the_callers_line(kind, call):
    X = np.random.default_rng(0).random((30, 8))
    with pytest.warns(ConvergenceWarning) as caught:
        call(kind(4, max_iter=1, tol=0), X)
    assert {warning.filename for warning in caught} == {__file__}
