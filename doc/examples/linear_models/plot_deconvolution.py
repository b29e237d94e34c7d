"""
Deconvolution by non-negative least squares
===========================================

An instrument blurs five sharp peaks and adds noise. Each column of the design matrix is
the blurred image of a peak at one position. No peak can be negative, and that alone
makes the solution sparse.
"""

import matplotlib.pyplot as plt
import numpy as np

from skpursuit import NonNegativeMatchingPursuitRegressor

rng = np.random.default_rng(0)
positions = np.arange(120)
blur = np.exp(-0.5 * ((positions[:, None] - positions) / 3) ** 2)
true = np.zeros(120)
true[[20, 45, 52, 80, 100]] = 1.0, 0.8, 0.5, 1.2, 0.3
signal = blur @ true + 0.02 * rng.standard_normal(120)

# %%
# There is no intercept, since a negative one would cancel any number of false peaks.
# The exact optimum splits some peaks, and spends small ones on the noise. Backward
# selection prunes it to five.
models = {
    "Exact optimum": NonNegativeMatchingPursuitRegressor(fit_intercept=False),
    "Backward selection": NonNegativeMatchingPursuitRegressor(
        5, selection="backward", fit_intercept=False
    ),
}
fig, axes = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")
for ax, (name, model) in zip(axes, models.items(), strict=True):
    used = model.fit(blur, signal).support_
    ax.plot(signal, color="darkgrey", label="Measured")
    ax.stem(used, model.coef_[used], basefmt=" ", label="Fitted peaks")
    ax.plot(np.flatnonzero(true), true[true > 0], "x", color="C1", label="True peaks")
    ax.set(title=f"{name}: {len(used)} non-zeros", xlabel="Position", ylim=(-0.1, 1.6))
axes[0].set_ylabel("Intensity")
axes[1].legend(ncols=3, fontsize="small", columnspacing=1, loc="upper center")
plt.show()
