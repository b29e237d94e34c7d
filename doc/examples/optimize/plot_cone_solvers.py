"""
Solvers for non-negative weights
================================

Least squares with non-negative weights on 100 random non-negative unit vectors in 50
dimensions: the synthetic experiment of Locatello, Tschannen, Rätsch and Jaggi (2017).

The solvers that can take weight from a single poor atom converge linearly. Plain
pursuit can only shrink all its weights at once, and zigzags. Frank-Wolfe needs a guess
at the size of the solution, here ten times the norm of the target, and zigzags as well.
"""

import matplotlib.pyplot as plt
import numpy as np

from skpursuit import nnls
from skpursuit.optimize import SquaredError, minimize

N_ITER = 600
solvers = {
    "Plain pursuit": "plain",
    "Away steps": "away",
    "Pairwise steps": "pairwise",
    "Fully corrective (default)": "fully_corrective",
}
rng = np.random.default_rng(0)
errors = {}
for _ in range(5):
    atoms = np.abs(rng.standard_normal((100, 50)))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    y = np.abs(rng.standard_normal(50))
    least = nnls(atoms.T, y)[1] ** 2 / 2
    runs = {
        name: {"atoms": atoms, "domain": "cone", "solver": solver}
        for name, solver in solvers.items()
    }
    runs["Frank-Wolfe"] = {
        "atoms": np.vstack([np.zeros(50), 10 * np.linalg.norm(y) * atoms]),
        "domain": "hull",
        "solver": "plain",
        "start": ([0], [1]),
    }
    for name, options in runs.items():
        result = minimize(
            SquaredError(y), tol=1e-8, callback=lambda p: p.n_iter == N_ITER, **options
        )
        curve = np.pad(result.history.fun, (0, N_ITER - result.n_iter), mode="edge")
        errors.setdefault(name, []).append(np.maximum(curve - least, 1e-10))

fig, ax = plt.subplots(layout="constrained")
for name, curves in errors.items():
    style = "--" if name == "Frank-Wolfe" else "-"
    ax.semilogy(np.median(curves, axis=0), style, label=name)
ax.set(xlabel="Iteration", ylabel="Objective above its minimum (median of 5 problems)")
ax.legend(loc="center right")
plt.show()
