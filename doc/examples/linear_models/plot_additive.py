"""
Curves from a raw frame
=======================

An additive model takes a frame as it is, and shows what each column does. These
generated rents depend on the area, the age, the district and the date.
"""

# %%
# The frame has text, a date, missing values, an identifier and a column of noise.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import train_test_split

from skpursuit import AdditivePursuitRegressor
from skpursuit.plotting import ShapeDisplay

rng = np.random.default_rng(0)
n = 3000
premium = {"centre": 0.35, "harbour": 0.2, "north": 0.0, "east": -0.1, "airport": -0.3}
days = rng.integers(0, 1500, n)
flats = pd.DataFrame(
    {
        "listing": [f"L{number}" for number in range(n)],
        "area": rng.lognormal(4.2, 0.4, n).round(),
        "age": rng.uniform(0, 130, n).round(),
        "district": rng.choice(list(premium), n),
        "balcony": rng.random(n) < 0.4,
        "listed": pd.Timestamp("2021-01-01") + pd.to_timedelta(days, "D"),
        "photos": rng.poisson(8, n),
    }
)
log_mean = 3.5 + 0.8 * np.log(flats.area) + flats.district.map(premium)
log_mean += ((flats.age - 60) / 110) ** 2 + 0.08 * flats.balcony
log_mean += np.maximum(days - 600, 0) / 4000
rent = rng.gamma(60, np.exp(log_mean) / 60)
flats.loc[rng.random(n) < 0.1, "age"] = np.nan

# %%
# Rents are positive and their effects multiply, which is what the Gamma loss is for. A
# larger flat should never be predicted to cost less.
train, test, y_train, y_test = train_test_split(flats, rent, random_state=0)
model = AdditivePursuitRegressor(loss="gamma", monotonic_cst={"area": 1})
print(f"R2 on new flats: {model.fit(train, y_train).score(test, y_test):.2f}")
print(pd.Series(model.feature_importances_, flats.columns).round(2))

# %%
# Each panel is a column's effect on the logarithm of the rent.
ShapeDisplay.from_estimator(model, train)
plt.show()

# %%
# The contributions explain a single prediction, here as factors on a typical rent.
factors = np.exp(model.contributions(test[:1])[0])
print(f"{np.exp(model.intercept_):.0f} times")
print(pd.Series(factors, flats.columns).round(2))
print(f"is {model.predict(test[:1])[0]:.0f}")
