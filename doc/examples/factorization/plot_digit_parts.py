"""
The parts of handwritten digits
===============================

Three factorizations of scikit-learn's 8 x 8 digits.
"""

# %%
# Non-negative matrix factorization finds strokes. Held-out pixels choose their number.
import matplotlib.pyplot as plt
from sklearn.datasets import load_digits

from skpursuit import GreedyNMF, GreedyNTF, MatrixPursuit
from skpursuit.optimize import UnitVectors
from skpursuit.plotting import ComponentsDisplay, ValidationDisplay

# sphinx_gallery_thumbnail_number = 2
digits = load_digits()
model = GreedyNMF().fit(digits.data)
display = ValidationDisplay.from_estimator(model)
display.ax_.set_xlabel("Number of strokes")
plt.show()

# %%
# Each digit is approximately a sum of these strokes.
ComponentsDisplay.from_estimator(model, image_shape=(8, 8))
plt.show()

# %%
# A tensor factorization keeps the two axes of an image apart. Each part is then a
# vertical profile times a horizontal one.
ComponentsDisplay.from_estimator(GreedyNTF(8).fit(digits.images))
plt.show()

# %%
# Matrix pursuit takes other constraints. Here each part has at most ten pixels, which
# may be positive (red) or negative (blue).
contrasts = MatrixPursuit(8, right_atoms=UnitVectors(10))
contrasts.fit(digits.data - digits.data.mean(axis=0))
ComponentsDisplay.from_estimator(contrasts, image_shape=(8, 8))
plt.show()
