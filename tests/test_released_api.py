"""A program that was written against a release keeps working, with the same numbers.

Run as a script, this adds what `tests/released` lacks. It never changes an entry.
"""

import importlib
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from estimators import assert_close, output
from sklearn.base import clone, is_classifier
from sklearn.linear_model import Ridge

import skpursuit as sk

RELEASED = Path(__file__).parent / "released"
MODULES = [
    "skpursuit",
    "skpursuit.decomposition",
    "skpursuit.linear_model",
    "skpursuit.nonlinear",
    "skpursuit.optimize",
    "skpursuit.plotting",
]


def recorded(name):
    path = RELEASED / f"{name}.json"
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def describe(function):
    """List the parameters by kind. A trailing "=" marks one that has a default."""
    kinds = {}
    for name, parameter in inspect.signature(function).parameters.items():
        mark = "" if parameter.default is parameter.empty else "="
        kinds.setdefault(parameter.kind.name.lower(), []).append(name + mark)
    return kinds


def public_callables():
    """Yield each public class and function, and the methods that are written here."""
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item = getattr(module, name)
            yield f"{module.__name__}:{name}", item
            if module.__name__ not in ("skpursuit", *MODULES[-2:]):
                continue
            for method, function in inspect.getmembers(item, inspect.isroutine):
                origin = getattr(function, "__module__", None) or ""
                if method[0] != "_" and origin.startswith("skpursuit"):
                    yield f"{module.__name__}:{name}.{method}", function


def keeps_working(old, new):
    """Say whether every call that fits the old parameters fits the new ones."""
    for kind in {*old, *new}:
        before, now = old.get(kind, []), new.get(kind, [])
        if kind == "keyword_only":
            added = {name for name in now if name not in before and name[-1] == "="}
            now = [name for name in now if name not in added]
        if now != before and not (kind == "var_keyword" and not before):
            return False
    return True


def test_a_changed_signature_is_noticed():
    old = describe(lambda a, b=1, *, c=2: None)
    assert keeps_working(old, describe(lambda a, b=1, *, d=3, c=2: None))
    for broken in [
        lambda b, a=1, *, c=2: None,
        lambda a, *, b=1, c=2: None,
        lambda a, b, *, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=2, d: None,
    ]:
        assert not keeps_working(old, describe(broken))


def test_every_released_signature_holds():
    now, released = dict(public_callables()), recorded("signatures")
    assert len(released) > 250
    assert not set(released) - set(now)
    assert not [
        name
        for name, old in released.items()
        if not keeps_working(old, describe(now[name]))
    ]


def convex_estimators():
    """Yield the estimators with a given size, across their solvers and losses."""
    cone = ["plain", "away", "pairwise", "norm_corrective"]
    span = ["plain", "blended", "norm_corrective"]
    matching, positive = (
        sk.MatchingPursuitRegressor,
        sk.NonNegativeMatchingPursuitRegressor,
    )
    for loss in ["squared_error", "huber", "poisson"]:
        for make in matching, positive:
            yield from (make(size, loss=loss) for size in (4, None))
            yield make(4, loss=loss, selection="forward")
            yield make(4, loss=loss, selection="swap", always_include=[7])
        yield sk.BlendedPursuitRegressor(4, loss=loss)
        yield sk.FrankWolfeRegressor(0.8, loss=loss)
        yield sk.FrankWolfeRegressor(0.8, loss=loss, constraint="simplex")
        yield sk.NonNegativeGarroteRegressor(0.02, loss=loss)
    yield from (matching(4, solver=solver) for solver in span)
    yield from (positive(3, solver=solver) for solver in cone)
    yield matching(4, fit_intercept=False)
    yield matching(None, residual_tol=15.0)
    yield sk.FrankWolfeRegressor(3.0, n_nonzero_coefs=3)
    yield sk.NonNegativeGarroteRegressor(0.02, n_nonzero_coefs=2)
    yield sk.NonNegativeGarroteRegressor(0.02, initial_estimator=Ridge(solver="lsqr"))
    yield sk.MatchingPursuitClassifier(4)
    yield sk.MatchingPursuitClassifier(4, alpha=0.1, selection="swap")
    yield sk.MatchingPursuitClassifier(3, positive=True, class_weight="balanced")
    yield sk.MatchingPursuitClassifier(3, solver="blended")
    yield sk.NonNegativeGarroteClassifier(0.01)
    atoms = np.sin(np.arange(60.0).reshape(5, 12) ** 2).round(2).tolist()
    for domain in ["span", "cone", "hull"]:
        yield sk.PursuitCoder(atoms, n_nonzero_coefs=3, domain=domain)


def cases():
    """Yield a name, an estimator, and the arguments of its fit."""
    rng = np.random.RandomState(0)
    X = rng.standard_normal((60, 12)) + 0.5 * rng.standard_normal((60, 1))
    signal = X[:, :5] @ [0.6, 0.4, -0.4, 0.3, 0.2]
    counts = rng.poisson(np.exp(signal)).astype(float)
    noisy = signal + rng.standard_normal(60)
    weights = {"sample_weight": rng.randint(0, 4, 60)}
    for estimator in convex_estimators():
        defaults = type(estimator).__init__.__kwdefaults__
        settings = {
            name: "given" if name in ("dictionary", "initial_estimator") else value
            for name, value in estimator.get_params(deep=False).items()
            if name not in defaults or value != defaults[name]
        }
        name = f"{type(estimator).__name__} {settings}"
        y = noisy > 0 if is_classifier(estimator) else counts
        yield name, estimator, (X, y), {}
        if isinstance(estimator, sk.PursuitCoder):
            continue
        yield f"{name} weighted, sparse", estimator, (sp.csr_array(X), y), weights
        if is_classifier(estimator) and not getattr(estimator, "positive", False):
            yield f"{name} 3 classes", estimator, (X, np.digitize(noisy, [-1, 1])), {}


def results(estimator, data, options):
    fitted = clone(estimator).fit(*data, **options)
    found = {"output": output(fitted, data[0][:4])}
    for name in ["coef_", "intercept_", "huber_threshold_", "shrinkage_"]:
        if hasattr(fitted, name):
            found[name] = getattr(fitted, name)
    numbers = {name: np.asarray(value).tolist() for name, value in found.items()}
    return numbers, sorted(name for name in vars(fitted) if name[-1] == "_")


CASES = {name: case for name, *case in cases()}


@pytest.mark.parametrize("name", recorded("fits"))
def test_a_convex_fit_of_a_given_size_keeps_its_numbers(name):
    expected, released_attributes = recorded("fits")[name]
    found, attributes = results(*CASES[name])
    assert set(attributes) >= set(released_attributes)
    for key, value in expected.items():
        assert np.shape(found[key]) == np.shape(value)
        assert_close(found[key], value, 1e-6)


def add(name, entries):
    """Write one entry to a line, and keep those that are there."""
    lines = [
        f"{json.dumps(key)}: {json.dumps(value)}"
        for key, value in sorted((entries | recorded(name)).items())
    ]
    text = "{\n" + ",\n".join(lines) + "\n}\n"
    (RELEASED / f"{name}.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    add("signatures", {name: describe(item) for name, item in public_callables()})
    add("fits", {name: results(*case) for name, case in CASES.items()})
