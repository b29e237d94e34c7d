import numpy as np
import pytest
from estimators import ESTIMATORS
from helpers import LAYOUTS, SHAPES
from sklearn.base import clone


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=LAYOUTS)
def layout(request):
    return LAYOUTS[request.param]


@pytest.fixture(params=SHAPES, ids=str)
def shape(request):
    return request.param


@pytest.fixture(params=[np.float64, np.float32])
def dtype(request):
    return request.param


@pytest.fixture(params=ESTIMATORS)
def estimator(request):
    return clone(ESTIMATORS[request.param])
