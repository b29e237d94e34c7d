"""Batch coding. The objective is the relative error of the rebuilt signals."""

from functools import partial

import numpy as np
from scipy.special import kl_div

from skpursuit import PursuitCoder

from .harness import Contest, Data, Workload, peer_module

# Multiplicative updates never reach the optimum, so they stop within this fraction of
# it.
_KL_RTOL = 1e-6


def coding(selection: str, sizes: tuple[int, ...], data: Data, seed: int) -> Contest:
    spams = peer_module("spams", "spams-bin")
    n_signals, n_atoms, length, n_nonzero = sizes
    rng = np.random.default_rng(seed)
    atoms = rng.standard_normal((n_atoms, length))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    codes = np.zeros((n_signals, n_atoms))
    chosen = rng.integers(0, n_atoms, (n_signals, n_nonzero))
    np.put_along_axis(codes, chosen, rng.standard_normal(chosen.shape), axis=1)
    X = codes @ atoms + 0.02 * rng.standard_normal((n_signals, length))
    # SPAMS returns a sparse matrix, and selects forward.
    coder = PursuitCoder(
        atoms, n_nonzero_coefs=n_nonzero, selection=selection, sparse_output=True
    )
    return Contest(
        peer_name="spams omp",
        ours=lambda: coder.transform(X),
        peer=lambda: spams.omp(X.T, atoms.T, L=n_nonzero, numThreads=2).T,
        objective=lambda found: np.linalg.norm(found @ atoms - X) / np.linalg.norm(X),
        inputs=X,
        floor=lambda found: [(atoms, atoms.T), (X, atoms.T)],
    )


def counts(sizes: tuple[int, ...], data: Data, seed: int) -> Contest:
    """The objective is the Kullback-Leibler divergence."""
    n_signals, n_atoms, length = sizes
    rng = np.random.default_rng(seed)
    atoms = rng.dirichlet(np.full(length, 0.5), n_atoms)
    abundances = rng.dirichlet(np.full(n_atoms, 4 / n_atoms), n_signals)
    X = rng.poisson(3000 * abundances @ atoms).astype(float)
    coder = PursuitCoder(atoms, domain="cone", loss="kullback-leibler")

    def kl_divergence(codes: np.ndarray) -> float:
        return kl_div(X, codes @ atoms).sum()

    goal = (1 + _KL_RTOL) * kl_divergence(coder.transform(X))

    def multiplicative_updates() -> np.ndarray:
        codes = np.outer(X.sum(axis=1) / n_atoms, np.ones(n_atoms))
        while kl_divergence(codes) > goal:
            for _ in range(50):
                codes *= X / (codes @ atoms) @ atoms.T
            # Subnormal numbers would slow the peer down.
            np.maximum(codes, 1e-100, out=codes)
        return codes

    return Contest(
        peer_name="multiplicative",
        ours=lambda: coder.transform(X),
        peer=multiplicative_updates,
        objective=kl_divergence,
        inputs=X,
    )


WORKLOADS: dict[str, Workload] = {
    f"code-{selection}/{sizes[1]}-{sizes[3]}": partial(coding, selection, sizes)
    for selection in ["gradient", "forward"]
    for sizes in [(50000, 256, 64, 10), (10000, 1024, 256, 32)]
} | {
    "counts-coding/10-atoms": partial(counts, (1000, 10, 96)),
    "counts-coding/60-atoms": partial(counts, (1000, 60, 96)),
}
