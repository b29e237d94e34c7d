"""RcppML's NMF as a peer. It is an R package, so it runs through Rscript."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .harness import SelfTimed, UnavailableError

# Neither starting R nor reading the matrix is timed. A quick fit is repeated.
_SCRIPT = """
suppressMessages({library(Matrix); library(RcppML)})
sizes <- as.integer(commandArgs(trailingOnly = TRUE))
read <- function(name) readBin(name, "double", file.size(name) / 8)
if (file.exists("indptr")) {
    A <- sparseMatrix(
        i = read("indices"), p = read("indptr"), x = read("values"),
        dims = sizes[1:2], index1 = FALSE
    )
} else {
    A <- matrix(read("values"), sizes[1], sizes[2])
}
times <- c()
while (sum(times) < 1) {
    start <- Sys.time()
    fit <- nmf(A, sizes[3], seed = 1, verbose = FALSE)
    times <- c(times, as.double(Sys.time() - start, units = "secs"))
}
writeBin(c(min(times), fit$d, t(fit$w), t(fit$h)), "result")
"""


@cache
def require_rcppml() -> None:
    """Raise `UnavailableError` unless R can load the package."""
    command = ["Rscript", "-e", "library(RcppML)"]
    if (
        shutil.which("Rscript") is None
        or subprocess.run(command, capture_output=True, check=False).returncode
    ):
        raise UnavailableError("the peer is absent: install R and its package RcppML")


def rcppml_nmf(X: Any, rank: int) -> SelfTimed:
    """Return the factors of a fit with default settings, and the time it took in R."""
    if sp.issparse(X):
        X = sp.csc_array(X)
        arrays = {"values": X.data, "indices": X.indices, "indptr": X.indptr}
    else:
        arrays = {"values": X.T}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, array in arrays.items():
            np.ascontiguousarray(array, np.float64).tofile(folder / file)
        (folder / "fit.R").write_text(_SCRIPT)
        command = ["Rscript", "fit.R", *map(str, (*X.shape, rank))]
        subprocess.run(command, cwd=folder, check=True)
        result = np.fromfile(folder / "result")
    seconds, scales, W, H = np.split(result, np.cumsum([1, rank, X.shape[0] * rank]))
    return SelfTimed((W.reshape(-1, rank) * scales, H.reshape(rank, -1)), seconds[0])
