"""What to write in place of a value that scikit-learn takes, and this package not."""

from collections.abc import Collection, Hashable
from typing import Any

_SOLVERS = (
    *("cd", "mu"),
    *("auto", "cholesky", "lsqr", "sparse_cg", "svd"),
    *("lbfgs", "liblinear", "newton-cg", "newton-cholesky", "sag", "saga"),
)

# For each parameter: scikit-learn's values, the nearest option here, and a remark.
_OPTIONS: dict[str, list[tuple[Collection[Any], str, str]]] = {
    "solver": [(_SOLVERS, "fully_corrective", ", the default")],
    "selection": [(("cyclic", "random"), "gradient", ", the default")],
    "beta_loss": [
        ((2,), "frobenius", ""),
        ((1,), "kullback-leibler", ""),
        ((0, "itakura-saito"), "kullback-leibler", ", the nearest that there is"),
    ],
    "loss": [
        (
            ("absolute_error", "epsilon_insensitive"),
            "huber",
            " with a small epsilon, the nearest that there is",
        ),
        (("huber",), "absolute_error", ", the nearest that there is"),
    ],
}
# For the parameters that are no choice among strings.
_OTHERS: dict[str, list[tuple[Collection[Any], str]]] = {
    "n_components": [
        ((None,), "For one component for each feature, write n_components=X.shape[1].")
    ],
    "init": [
        (
            ("nndsvd", "nndsvda", "nndsvdar"),
            "Write init=None: the pursuit needs no initialization.",
        ),
        (("random",), "Write init=None, and n_init=5 for random restarts."),
        (("custom",), "Write init=H, with H the components to start from."),
    ],
    "tol": [
        (
            (None,),
            "Leave tol out. What OrthogonalMatchingPursuit calls tol=t is "
            "residual_tol=t**0.5 here.",
        )
    ],
    "power": [
        ((0,), "Write loss='squared_error', and leave power out."),
        ((1,), "Write loss='poisson', and leave power out."),
        ((2,), "Write loss='gamma', and leave power out."),
    ],
}


def what_to_write(name: str, value: Any, options: Collection[str] = ()) -> str:
    """Return a sentence to append to the refusal of a value, or else nothing."""
    if isinstance(value, Hashable) and not isinstance(value, bool):
        for values, option, remark in _OPTIONS.get(name, ()):
            if value in values and option in options:
                return f" Write {name}={option!r}{remark}."
        for values, advice in _OTHERS.get(name, ()):
            if value in values:
                return f" {advice}"
    return ""
