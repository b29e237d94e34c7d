"""
Survival from many markers
==========================

Four of 200 generated markers affect the hazard, and a third of the patients leave the
study before their event.
"""

import matplotlib.pyplot as plt
import numpy as np

from skpursuit import MatchingPursuitCox

rng = np.random.default_rng(0)
X = rng.standard_normal((1000, 200))
years = 5 * rng.weibull(1.5, 1000) * np.exp(X[:, :4] @ [-0.6, 0.5, -0.4, 0.4])
follow_up = rng.uniform(0, 20, 1000)
y = np.column_stack([np.minimum(years, follow_up), years < follow_up])

model = MatchingPursuitCox().fit(X[:400], y[:400])
print("Markers:", model.support_)
print(f"Concordance on new patients: {model.score(X[400:], y[400:]):.2f}")

# %%
# Split the new patients into thirds by their risk scores. The mean predicted curve of
# each third follows the true fraction that survives.
thirds = np.array_split(400 + np.argsort(model.predict(X[400:])), 3)
times = np.linspace(0, 10, 100)
_, ax = plt.subplots(layout="constrained")
for name, rows in zip(["Low", "Middle", "High"], thirds, strict=True):
    predicted = model.predict_survival_function(X[rows], times).mean(axis=0)
    (line,) = ax.plot(times, predicted, label=f"{name} risk")
    ax.plot(times, (years[rows, None] > times).mean(axis=0), ":", c=line.get_color())
ax.set(xlabel="Years", ylabel="Survival", title="Predicted (solid) and true (dotted)")
ax.legend()
plt.show()
