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

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
left.plot(x, y, ".", color="0.6", label="Data")
for name, loss in ("Squared error", None), ("Absolute error", L1Norm()):
    model = GaussNewtonModel(lambda parameters: curve(parameters) - y, loss=loss)
    result = minimize_model(model, bounds)
    left.plot(x, curve(result.x), label=name)
    right.semilogy(result.history.optimality, "o-", label=name)
left.plot(x, truth, "k:", label="Truth")
left.set(xlabel="x", ylabel="y", ylim=(0, 13))
left.legend(ncols=2, loc="upper center")
right.set(xlabel="Iteration", ylabel="Model improvement / objective")
right.legend()
plt.show()
