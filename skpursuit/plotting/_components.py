"""The components of a factorization."""

import math
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._utils import check_count, check_option, names_or_numbers
from ._axes import AS_TYPED, label_inches, panels, short_name
from ._estimators import last_step

# More features than this, if they have no names, are likely to be a spectrum.
_MAX_UNNAMED_BARS = 30
# For each kind, the panels in a row and the inches of each, without any names.
_LAYOUTS = {
    "bars": (3, (2.8, 2.8)),
    "spectra": (2, (4.2, 1.9)),
    "images": (8, (1.2, 1.4)),
}


class ComponentsDisplay:
    """Components as bars, spectra or images, each in its own panel.

    Use :meth:`from_estimator` to make one.

    Parameters
    ----------
    components : array-like of shape (n_components, n_features, ...)
        The components.
    feature_names : array-like of shape (n_features,), default=None
        The labels of bars. None numbers the features.
    positions : array-like of shape (n_features,), default=None
        The horizontal coordinates of spectra, such as wavelengths.
    image_shape : pair of int, default=None
        The height and width of images. None takes the shape of a component.
    stability : array-like of shape (n_components,), default=None
        How well each component recurs from other starts, for the titles.

    Attributes
    ----------
    axes_ : ndarray of matplotlib Axes
        A panel for each component.
    figure_ : matplotlib Figure
        The figure.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skpursuit import GreedyNMF
    >>> from skpursuit.plotting import ComponentsDisplay
    >>> model = GreedyNMF(6).fit(load_digits().data)
    >>> ComponentsDisplay.from_estimator(model, image_shape=(8, 8)).axes_.shape
    (6,)
    """

    #: For a display that was stored without it.
    stability: Any = None

    def __init__(
        self,
        components: Any,
        *,
        feature_names: Any = None,
        positions: Any = None,
        image_shape: tuple[int, int] | None = None,
        stability: Any = None,
    ) -> None:
        self.components = components
        self.feature_names = feature_names
        self.positions = positions
        self.image_shape = image_shape
        self.stability = stability

    def _kind(self, kind: str, components: np.ndarray) -> str:
        check_option("kind", kind, ["auto", *_LAYOUTS])
        if kind != "auto":
            return kind
        if self.image_shape is not None or components.ndim == 3:
            return "images"
        few = self.feature_names is not None or components[0].size <= _MAX_UNNAMED_BARS
        return "bars" if few and self.positions is None else "spectra"

    def _as_images(self, components: np.ndarray) -> np.ndarray:
        shape = components.shape[1:] if self.image_shape is None else self.image_shape
        if len(shape) != 2 or math.prod(shape) != components[0].size:
            raise ValueError(
                "image_shape must be a height and a width whose product is "
                f"{components[0].size}; got {self.image_shape!r}."
            )
        return components.reshape(-1, *shape)

    def plot(self, ax: Any = None, *, kind: str = "auto", max_bars: int = 10) -> Self:
        """Draw the components.

        Parameters
        ----------
        ax : matplotlib Axes or array-like of them, default=None
            One for each component, or one to divide. None makes a figure.
        kind : {"auto", "bars", "spectra", "images"}, default="auto"
            "auto" is images if their shape is known, bars if the features have names
            or are few, and otherwise spectra. Images show negative values in blue.
        max_bars : int, default=10
            The most bars in a panel: those of the largest entries.

        Returns
        -------
        self : object
            The display.
        """
        check_count("max_bars", max_bars)
        components = np.asarray(self.components)
        kind = self._kind(kind, components)
        flat = components.reshape(len(components), -1)
        per_row, (width, height) = _LAYOUTS[kind]
        if kind == "bars":
            names = names_or_numbers(self.feature_names, flat.shape[1])
            largest = np.argsort(-np.abs(flat), axis=1, kind="stable")[:, :max_bars]
            shown = {j: short_name(names[j]) for j in largest.flat}
            width += label_inches(shown.values())
        x = np.arange(flat.shape[1]) if self.positions is None else self.positions
        if len(x) != flat.shape[1]:
            raise ValueError(
                f"positions has {len(x)} values for {flat.shape[1]} features."
            )
        parts = self._as_images(components) if kind == "images" else flat
        self.axes_ = panels(ax, len(parts), per_row, (width, height))
        for index, (panel, part) in enumerate(zip(self.axes_, parts, strict=True)):
            title = f"Component {index}"
            if self.stability is not None:
                title += f"\nstability {self.stability[index]:.2f}"
            panel.set_title(title, fontsize="medium")
            if kind == "bars":
                order = largest[index, part[largest[index]] != 0][::-1]
                colors = np.where(part[order] > 0, "C0", "C1")
                panel.barh(range(len(order)), part[order], color=colors)
                labels = [shown[j] for j in order]
                panel.set_yticks(range(len(order)), labels, **AS_TYPED)
                panel.axvline(0, color="black", linewidth=0.6)
            elif kind == "spectra":
                panel.plot(x, part)
            else:
                top = np.abs(part).max() or 1
                if flat.min() < 0:
                    panel.imshow(part, cmap="RdBu_r", vmin=-top, vmax=top)
                else:
                    panel.imshow(part, cmap="Greys", vmin=0, vmax=top)
                panel.set(xticks=[], yticks=[])
        self.figure_ = self.axes_[0].figure
        return self

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        kind: str = "auto",
        feature_names: Any = None,
        positions: Any = None,
        image_shape: tuple[int, int] | None = None,
        max_bars: int = 10,
        ax: Any = None,
    ) -> Self:
        """Draw the ``components_`` of a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator that has ``components_``, or a pipeline or search that
            ends in one. Any ``stability_`` is shown.
        kind : {"auto", "bars", "spectra", "images"}, default="auto"
            As in :meth:`plot`.
        feature_names : array-like of shape (n_features,), default=None
            The labels of bars. None takes those that reach the model.
        positions : array-like of shape (n_features,), default=None
            The horizontal coordinates of spectra, such as wavelengths.
        image_shape : pair of int, default=None
            The height and width of images.
        max_bars : int, default=10
            The most bars in a panel: those of the largest entries.
        ax : matplotlib Axes or array-like of them, default=None
            One for each component, or one to divide. None makes a figure.

        Returns
        -------
        display : ComponentsDisplay
            The display.
        """
        estimator, _, names = last_step(estimator)
        check_is_fitted(estimator)
        if not hasattr(estimator, "components_"):
            raise TypeError(
                f"estimator must have components_; got {type(estimator).__name__}."
            )
        return cls(
            estimator.components_,
            feature_names=names if feature_names is None else feature_names,
            positions=positions,
            image_shape=image_shape,
            stability=getattr(estimator, "stability_", None),
        ).plot(ax, kind=kind, max_bars=max_bars)
