"""
From counts to named parts
==========================

A shop counts what each household buys in a year. Which habits make up those counts?
This example finds them by non-negative matrix factorization (NMF). It chooses their
number, checks that they are real, names them, and describes new households.
"""

# %%
# The table
# ---------
# It is generated: each household mixes five habits, and some goods belong to two.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.base import clone

from skpursuit import GreedyNMF
from skpursuit.plotting import ComponentsDisplay, ValidationDisplay

# sphinx_gallery_thumbnail_number = 2

habits = pd.DataFrame(
    [
        {"bread": 5, "milk": 4, "eggs": 3, "butter": 2, "coffee": 2},
        {"pasta": 5, "tomatoes": 4, "onions": 3, "cheese": 2, "eggs": 1},
        {"nappies": 5, "wipes": 3, "formula": 3, "milk": 2, "soap": 1},
        {"beer": 5, "sausages": 3, "crisps": 3, "bread": 2, "charcoal": 1},
        {"soap": 5, "sponges": 3, "bleach": 2, "bags": 2},
    ]
).fillna(0.05)
rng = np.random.default_rng(0)
means = rng.gamma(0.5, 3, (400, 5)) @ habits
counts = pd.DataFrame(rng.poisson(means), columns=habits.columns)
known, new = counts[:300], counts[300:]
known.iloc[:5, :8]

# %%
# How many parts?
# ---------------
# The Kullback-Leibler loss suits counts; for measurements, keep the default. Do not
# centre the columns. With no ``n_components`` given, the fit hides some entries, and
# takes the number of parts that predicts them best.
model = GreedyNMF(beta_loss="kullback-leibler").fit(known)
display = ValidationDisplay.from_estimator(model)
display.ax_.set_xlabel("Number of parts")
plt.show()

# %%
# Are the parts stable?
# ---------------------
# A factorization has local minima. ``n_init`` fits from several starts and keeps the
# best, and ``stability_`` says how well each part recurs. Real parts are near 1. With
# too many parts, some differ from one start to the next.
model.set_params(n_components=model.n_components_, n_init=5).fit(known)
too_many = clone(model).set_params(n_components=8).fit(known)
for each in model, too_many:
    print(f"{each.n_components_} parts: {each.stability_.round(2)}")

# %%
# Naming the parts
# ----------------
# A part is a row of ``components_``, with a weight for each of the goods.
ComponentsDisplay.from_estimator(model, max_bars=5)
plt.show()

# %%
# Name each part after its two main goods.
parts = pd.DataFrame(model.components_, columns=model.feature_names_in_)
parts.index = [" + ".join(part.nlargest(2).index) for _, part in parts.iterrows()]
print(*parts.index, sep="\n")

# %%
# New households
# --------------
# ``transform`` gives the amount of each part in a row, and leaves the parts as they
# are. An amount times the sum of its part is the number of purchases that it explains.
codes = pd.DataFrame(model.transform(new), new.index, parts.index)
(codes * parts.sum(axis=1)).head().round(1)

# %%
# A row may have missing values. Hide the pasta, and the other goods predict it.
rebuilt = model.inverse_transform(model.transform(new.assign(pasta=np.nan)))
pasta = pd.DataFrame(rebuilt, new.index, new.columns)["pasta"]
print(f"Correlation with the hidden counts: {pasta.corr(new['pasta']):.2f}")
