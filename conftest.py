"""Tests and documentation examples draw without a screen, and leave no figure open."""

import os

import matplotlib
import pytest
import scipy.linalg  # noqa: F401 (loads the second BLAS, so that it can be limited)
from threadpoolctl import threadpool_limits

matplotlib.use("agg")
if "PYTEST_XDIST_WORKER" in os.environ:
    # Each worker has one core. Spinning BLAS threads would slow a test tenfold.
    threadpool_limits(1, "blas")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
