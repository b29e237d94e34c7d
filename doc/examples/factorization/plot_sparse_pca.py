"""
Sparse principal components
===========================

Each component of the wine data uses four of the thirteen measurements, so it is easy to
read. Together they keep most of the variance that ordinary PCA would.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_wine

from skpursuit import GreedySparsePCA
from skpursuit.plotting import ComponentsDisplay

X = load_wine(as_frame=True).data
X = (X / X.std()).rename(columns={"od280/od315_of_diluted_wines": "od280/od315"})
dense, sparse = GreedySparsePCA(3).fit(X), GreedySparsePCA(3, n_nonzero_coefs=4).fit(X)
for name, model in ("PCA", dense), ("Sparse PCA", sparse):
    print(f"{name}: {model.explained_variance_ratio_.sum():.1%} of the variance")

display = ComponentsDisplay.from_estimator(sparse)
display.figure_.supxlabel("Loading", fontsize="medium")
plt.show()
