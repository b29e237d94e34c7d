"""Objects of `optimize` load from the release's pickles, and name nothing private.

Run as a script with the release on the path, this writes the stored file. Never
rewrite that file with a later version.
"""

import io
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skpursuit as sk
from skpursuit import optimize as opt

STORED = Path(__file__).parents[1] / "released" / "pickles" / "optimize.pkl"
Y = np.array([0.3, -0.9, 0.1, 0.6])
X = np.sin(np.arange(24.0) ** 2).reshape(6, 4)


def build():
    """The public objects that hold private ones, some of them after use."""
    squares = opt.SquaredError(Y)
    objective = SimpleNamespace(value=squares.value, gradient=squares.gradient)
    halves = opt.Product([SimpleNamespace(best=opt.L2Ball(2).best, shape=(2,))] * 2)
    oracle = SimpleNamespace(best=opt.L2Ball(4).best, shape=(4,))
    blocks = opt.Product([opt.Box([-1, -1], 1), opt.Simplex(2)])
    penalties = [opt.GroupNorm([0, 0], weight=0.1), None]
    used = {
        "hybrid": opt.HybridModel(squares, penalty=penalties, proximal=[True, False]),
        "newton": opt.NewtonModel(squares, penalty=penalties),
    }
    for model in used.values():
        model.solve(np.full(4, 0.5), blocks, 1e-6)
    absolute = opt.GaussNewtonModel(squares.gradient, loss=opt.L1Norm())
    absolute.solve(np.zeros(4), opt.Box(-np.ones(4), 1), 1e-6)
    return {
        "product": halves,
        "rank one": opt.RankOneMatrices((4, 4), left_atoms=oracle),
        "symmetric": opt.SymmetricRankOneMatrices(4, atoms=opt.UnitVectors(2)),
        "composed": opt.Composed(objective, X[:4]),
        "linear": opt.LinearModel(objective),
        "absolute": absolute,
        **used,
        "estimator": sk.MatrixPursuit(2, right_atoms=halves, random_state=0).fit(X),
    }


def use(thing):
    """Numbers that need every part of the object."""
    if isinstance(thing, opt.AtomSet):
        return thing.vector(thing.best(np.resize(X, thing.shape)))
    if isinstance(thing, opt.Objective):
        return thing.gradient(Y)
    if isinstance(thing, opt.Model):
        blocks = opt.Product([opt.Box([-1, -1], 1), opt.Simplex(2)])
        value = thing.value(Y)
        return [value, thing.value(thing.solve(np.full(4, 0.5), blocks, 1e-9)[0])]
    return np.abs([thing.transform(X), clone(thing).fit(X).transform(X)])


def modules_named_by(data):
    found = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(module)
            return super().find_class(module, name)

    Recorder(io.BytesIO(data)).load()
    return {module for module in found if module.startswith("skpursuit")}


@pytest.mark.parametrize("name", build())
def test_a_released_pickle_works_as_it_did(name):
    things, expected = pickle.loads(STORED.read_bytes())
    assert_allclose(use(things[name]), expected[name], atol=1e-4)


@pytest.mark.parametrize("name", build())
def test_a_new_pickle_names_no_private_module_and_works(name):
    thing = build()[name]
    data = pickle.dumps(thing)
    modules = modules_named_by(data)
    assert "skpursuit.optimize" in modules
    assert not [module for module in modules if "._" in module]
    assert_allclose(use(pickle.loads(data)), use(thing), atol=1e-4)


if __name__ == "__main__":
    outputs = {name: use(thing) for name, thing in build().items()}
    STORED.parent.mkdir()
    STORED.write_bytes(pickle.dumps((build(), outputs), protocol=4))
