"""Rules that hold for the package as a whole."""

import ast
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted

import skpursuit
from skpursuit import (
    BlendedPursuitRegressor,
    FrankWolfeRegressor,
    GreedyNMF,
    MatchingPursuitClassifier,
    MatchingPursuitRegressor,
    NonNegativeGarroteClassifier,
    NonNegativeGarroteRegressor,
    NonNegativeMatchingPursuitRegressor,
    PursuitCoder,
    PursuitCV,
)

PACKAGE = Path(skpursuit.__file__).parent
ESTIMATORS = [
    GreedyNMF(),
    BlendedPursuitRegressor(),
    FrankWolfeRegressor(),
    MatchingPursuitClassifier(),
    MatchingPursuitClassifier(3, positive=True, selection="swap"),
    MatchingPursuitRegressor(),
    MatchingPursuitRegressor(3, selection="swap", loss="huber"),
    NonNegativeGarroteClassifier(),
    NonNegativeGarroteRegressor(),
    NonNegativeMatchingPursuitRegressor(),
    NonNegativeMatchingPursuitRegressor(3),
    PursuitCV(MatchingPursuitRegressor(), max_nonzero_coefs=3, cv=2),
    PursuitCV(MatchingPursuitClassifier(), max_nonzero_coefs=3, cv=2),
]
# A module may import from its own part and from the layers after its own.
LAYERS = [
    {"__init__"},
    {"linear_model", "decomposition"},
    {"optimize"},
    {"_solvers"},
    {"_matrix"},
    {"_kernels", "_parallel", "_validation"},
]


def imports():
    """Yield each module's part of the package, and each dotted name that it imports."""
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                level, module = getattr(node, "level", 0), getattr(node, "module", None)
                for alias in node.names:
                    name = filter(None, [*parts[:-level], module, alias.name])
                    yield parts[1], ".".join(name).split(".")


@pytest.mark.filterwarnings("ignore:Negative entries make up")
@parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    check(estimator)


class AnyWidthCoder(PursuitCoder):
    """The checks vary the number of features, so the dictionary must follow it."""

    def _validate(self, X, reset):
        given = X if hasattr(X, "shape") else np.asarray(X)
        self._width = given.shape[-1] if reset else self._width
        return super()._validate(X, reset)

    def _atoms(self):
        return np.resize(super()._atoms(), (4, self._width))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.requires_fit = True
        return tags

    def transform(self, X):
        check_is_fitted(self)
        return super().transform(X)


@parametrize_with_checks(
    [
        AnyWidthCoder((tuple(np.sin(np.arange(1, 200) ** 2).tolist()),), domain=domain)
        for domain in ["span", "cone", "hull"]
    ]
)
def test_estimator_checks_of_the_coder(estimator, check):
    check(estimator)


def test_nothing_private_is_imported_from_scikit_learn():
    names = [name for _, name in imports() if name[0] == "sklearn"]
    assert names
    assert not [name for name in names if any(part[0] == "_" for part in name)]


def test_imports_point_one_way():
    depth = {part: i for i, layer in enumerate(LAYERS) for part in layer}
    pairs = {(part, name[1]) for part, name in imports() if name[0] == "skpursuit"}
    assert pairs
    assert not [(a, b) for a, b in pairs if a != b and depth[a] >= depth[b]]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_pickle_names_no_private_module(estimator, rng):
    stored = pickle.dumps(estimator.fit(rng.random((20, 4)), np.arange(20) % 2))
    assert b"skpursuit" in stored
    assert b"skpursuit." not in stored


def test_unbuilt_checkout_says_how_to_build(tmp_path):
    binaries = shutil.ignore_patterns("*.so", "*.pyd", "*.c")
    shutil.copytree(PACKAGE, tmp_path / "skpursuit", ignore=binaries)
    # -S leaves out site-packages, where an editable install would offer its kernels.
    command = [sys.executable, "-S", "-c", "import skpursuit"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "pip install -e ." in result.stderr
