"""
Blended pursuit: sparsity against time
======================================

The comparison of Combettes and Pokutta (2019): recover 100 of 2000 coefficients from
500 noisy measurements.

Plain matching pursuit takes cheap steps but selects many wrong features. Orthogonal
matching pursuit refits every coefficient at each step, and stays sparse. Blended
pursuit is about as sparse, with gradient steps alone. The paper does the orthogonal
refit by gradient descent; here it is one Newton step, which is slow only with many
features.
"""

import matplotlib.pyplot as plt
import numpy as np

from skpursuit.optimize import Composed, SignedCoordinates, SquaredError, minimize
from skpursuit.plotting import ConvergenceDisplay

rng = np.random.default_rng(0)
A = rng.standard_normal((500, 2000))
true = rng.standard_normal(2000) * (rng.permutation(2000) < 100)
y = A @ true + 0.05 * rng.standard_normal(500)
objective = Composed(SquaredError(y), A)

solvers = {
    "Matching pursuit": "plain",
    "Orthogonal": "fully_corrective",
    "Blended": "blended",
}
results = {
    name: minimize(objective, SignedCoordinates(2000), solver=solver, tol=1e-4)
    for name, solver in solvers.items()
}
display = ConvergenceDisplay.from_results(results)
display.axes_[-1].set_xlabel("Non-zero coefficients")
plt.show()
