"""Batch coding. The objective is the relative error of the rebuilt signals."""

from functools import partial

import numpy as np

from skpursuit import PursuitCoder

from .harness import Contest, Data, Workload, peer_module


def coding(selection: str, sizes: tuple[int, ...], data: Data, seed: int) -> Contest:
    spams = peer_module("spams", "spams-bin")
    n_signals, n_atoms, length, cap = sizes
    rng = np.random.default_rng(seed)
    atoms = rng.standard_normal((n_atoms, length))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    codes = np.zeros((n_signals, n_atoms))
    chosen = rng.integers(0, n_atoms, (n_signals, cap))
    np.put_along_axis(codes, chosen, rng.standard_normal(chosen.shape), axis=1)
    X = codes @ atoms + 0.02 * rng.standard_normal((n_signals, length))
    # SPAMS returns a sparse matrix, and selects forward.
    coder = PursuitCoder(
        atoms, n_nonzero_coefs=cap, selection=selection, sparse_output=True
    )
    return Contest(
        peer_name="spams omp",
        ours=lambda: coder.transform(X),
        peer=lambda: spams.omp(X.T, atoms.T, L=cap, numThreads=2).T,
        objective=lambda found: np.linalg.norm(found @ atoms - X) / np.linalg.norm(X),
        inputs=X,
        floor=lambda found: [(atoms, atoms.T), (X, atoms.T)],
    )


WORKLOADS: dict[str, Workload] = {
    f"code-{selection}/{sizes[1]}-{sizes[3]}": partial(coding, selection, sizes)
    for selection in ["gradient", "forward"]
    for sizes in [(50000, 256, 64, 10), (10000, 1024, 256, 32)]
}
