"""
Blended pursuit: sparsity against time
======================================

The comparison of Combettes and Pokutta (2019): recover 100 of 2000 coefficients from
500 noisy measurements.

Plain matching pursuit takes cheap steps but collects many wrong atoms. Orthogonal
matching pursuit refits every weight at each step, and stays sparse. Blended pursuit is
about as sparse, with first-order steps alone. The paper solves the orthogonal step by
gradient descent; here it is one Newton step, so it lags only with many atoms.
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

results = {
    solver: minimize(objective, SignedCoordinates(2000), solver=solver, tol=1e-4)
    for solver in ["plain", "fully_corrective", "blended"]
}
ConvergenceDisplay.from_results(results)
plt.show()
