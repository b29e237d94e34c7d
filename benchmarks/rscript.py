"""Run a peer that is an R package, through Rscript."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from .harness import UnavailableError

# The first two arguments of a script are the shape of its matrix.
_PRELUDE = """
suppressMessages({library(Matrix); library(%s)})
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) readBin(name, "double", file.size(name) / 8)
read_matrix <- function() {
    shape <- as.integer(arguments[1:2])
    if (!file.exists("indptr")) return(matrix(read("values"), shape[1], shape[2]))
    sparseMatrix(
        i = read("indices"), p = read("indptr"), x = read("values"),
        dims = shape, index1 = FALSE
    )
}
"""


@cache
def require_r(package: str) -> None:
    """Raise `UnavailableError` unless R can load a package."""
    command = ["Rscript", "-e", f"library({package})"]
    if (
        shutil.which("Rscript") is None
        or subprocess.run(command, capture_output=True, check=False).returncode
    ):
        raise UnavailableError(f"the peer is absent: install R and {package}")


def matrix_files(X: Any) -> dict[str, np.ndarray]:
    """Return the arrays from which a script's ``read_matrix()`` builds X."""
    if not sp.issparse(X):
        return {"values": X.T}
    X = sp.csc_array(X)
    return {"values": X.data, "indices": X.indices, "indptr": X.indptr}


def run_r(
    package: str, script: str, files: dict[str, np.ndarray], arguments: list[Any]
) -> np.ndarray:
    """Run a script beside some arrays; return the numbers of its file "result"."""
    require_r(package)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, array in files.items():
            np.ascontiguousarray(array, np.float64).tofile(folder / file)
        (folder / "fit.R").write_text(_PRELUDE % package + script)
        command = ["Rscript", "fit.R", *map(str, arguments)]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        return np.fromfile(folder / "result")
