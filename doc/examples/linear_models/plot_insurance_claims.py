"""
Insurance claims with an exposure
=================================

Policies run for different times, so the logarithm of that time is an offset. Three of
30 generated features affect how often a claim comes, and a fourth what it costs.
"""

import matplotlib.pyplot as plt
import numpy as np

from skpursuit import MatchingPursuitRegressor

rng = np.random.default_rng(0)
X, years = rng.standard_normal((20_000, 30)), rng.uniform(0.1, 1, 20_000)
counts = rng.poisson(years * np.exp(X[:, :3] @ [0.5, -0.4, 0.3] - 1.5))
costs = rng.gamma(2 * counts, 500 * np.exp(0.4 * X[:, 3]))

# %%
# The Poisson loss fits the frequency, and the Gamma loss the cost of one claim.
frequency = MatchingPursuitRegressor(loss="poisson")
frequency.fit(X, counts, offset=np.log(years))
some = counts > 0
severity = MatchingPursuitRegressor(loss="gamma")
severity.fit(X[some], costs[some] / counts[some], sample_weight=counts[some])

# %%
# The Tweedie loss fits the total cost, which is mostly zero, in one model. With an
# offset of 0 it predicts the cost of a whole year.
total = MatchingPursuitRegressor(loss="tweedie", power=1.4)
total.fit(X, costs, offset=np.log(years))
print("Yearly premiums:", total.predict(X[:4], offset=0).round())

# %%
# Each model finds its own features, and the total cost has the effects of both.
_, ax = plt.subplots(layout="constrained")
models = {"Frequency": frequency, "Cost of a claim": severity, "Total cost": total}
for place, (name, model) in enumerate(models.items()):
    ax.bar(np.arange(8) + (place - 1) / 4, model.coef_[:8], 1 / 4, label=name)
ax.axhline(0, color="black", linewidth=0.8)
ax.set(xlabel="Feature (first 8 of 30)", ylabel="Coefficient")
ax.legend()
plt.show()
