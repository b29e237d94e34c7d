"""RcppML's NMF as a peer."""

from typing import Any

import numpy as np

from .harness import SelfTimed
from .rscript import matrix_files, run_r

# Neither starting R nor reading the matrix is timed. A quick fit is repeated.
_SCRIPT = """
A <- read_matrix()
times <- c()
while (sum(times) < 1) {
    start <- Sys.time()
    fit <- nmf(A, as.integer(arguments[3]), seed = 1, verbose = FALSE)
    times <- c(times, as.double(Sys.time() - start, units = "secs"))
}
writeBin(c(min(times), fit$d, t(fit$w), t(fit$h)), "result")
"""


def rcppml_nmf(X: Any, rank: int) -> SelfTimed:
    """Return the factors of a fit with default settings, and the time it took in R."""
    result = run_r("RcppML", _SCRIPT, matrix_files(X), [*X.shape, rank])
    seconds, scales, W, H = np.split(result, np.cumsum([1, rank, X.shape[0] * rank]))
    return SelfTimed((W.reshape(-1, rank) * scales, H.reshape(rank, -1)), seconds[0])
