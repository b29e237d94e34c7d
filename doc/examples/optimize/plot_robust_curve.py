"""
A robust fit of your own curve
==============================

A peak on a sloping baseline, with a tenth of the points far too high. The Gauss-Newton
model needs only the residuals and bounds on the parameters. With the absolute error as
its loss, it ignores the outliers.
"""

import matplotlib.pyplot as plt
import numpy as np

from skpursuit.optimize import Box, GaussNewtonModel, L1Norm, minimize_model

x = np.linspace(0, 10, 120)


def curve(parameters):
    height, centre, width, level, slope = parameters
    return height / (1 + ((x - centre) / width) ** 2) + level + slope * x


rng = np.random.default_rng(0)
truth = curve([4, 4.2, 0.7, 1, 0.1])
y = truth + rng.normal(0, 0.1, len(x))
y[rng.choice(len(x), 12, replace=False)] += rng.uniform(3, 7, 12)
bounds = Box([0, 0, 0.1, -5, -1], [10, 10, 3, 5, 1])

fig, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
ax.plot(x, y, ".", color="0.6", label="Data")
for name, loss in ("Fit by squared error", None), ("Fit by absolute error", L1Norm()):
    model = GaussNewtonModel(lambda parameters: curve(parameters) - y, loss=loss)
    result = minimize_model(model, bounds)
    ax.plot(x, curve(result.x), label=name)
    print(f"{name}: {result.x.round(2)} after {result.n_iter} iterations")
ax.plot(x, truth, "k:", label="True curve")
ax.set(xlabel="x", ylabel="y", ylim=(0, 13))
ax.legend(ncols=2, loc="upper center")
plt.show()
