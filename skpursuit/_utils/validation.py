"""Checks of parameters and inputs. An error names the argument and the remedy."""

import functools
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np
from sklearn.utils import check_random_state

from .foreign_values import what_to_write
from .input import as_numbers, check_values

Method = TypeVar("Method", bound=Callable[..., Any])


def _check_number(
    name: str, value: Any, kind: type, valid: Callable[[Any], bool], wanted: str
) -> None:
    has_type = isinstance(value, kind) and not isinstance(value, bool)
    if not (has_type and valid(value)):
        raise (ValueError if has_type else TypeError)(
            f"{name} must be {wanted}; got {value!r}.{what_to_write(name, value)}"
        )


def _or_none(wanted: str, optional: bool) -> str:
    return f"{wanted}, or None" if optional else wanted


def check_count(name: str, value: Any, *, optional: bool = False) -> None:
    """Require an integer of at least 1."""
    if not (optional and value is None):
        wanted = _or_none("an integer of at least 1", optional)
        _check_number(name, value, Integral, lambda v: v >= 1, wanted)


def is_auto(name: str, value: Any) -> bool:
    """Say whether a parameter is "auto", and refuse any other string."""
    if isinstance(value, str) and value != "auto":
        raise ValueError(f"As a string, {name} must be 'auto'; got {value!r}.")
    return isinstance(value, str)


def check_size(name: str, value: Any) -> None:
    """Require an integer of at least 1, or "auto"."""
    if not (isinstance(value, str) and value == "auto"):
        wanted = "an integer of at least 1, or 'auto'"
        _check_number(name, value, Integral, lambda v: v >= 1, wanted)


def check_verbose(value: Any) -> None:
    """Require a level of verbosity."""
    if not isinstance(value, bool | np.bool_):
        _check_number("verbose", value, Integral, lambda v: v >= 0, "0, 1 or a flag")


def check_non_negative(name: str, value: Any, *, optional: bool = False) -> None:
    """Require a finite number of at least 0."""
    if not (optional and value is None):
        wanted = _or_none("a finite number of at least 0", optional)
        _check_number(name, value, Real, lambda v: 0 <= v < np.inf, wanted)


def check_power(power: Any) -> None:
    """Require a Tweedie power."""
    _check_number("power", power, Real, lambda v: 1 < v < 2, "above 1 and below 2")


def check_above(name: str, value: Any, bound: float, *, optional: bool = False) -> None:
    """Require a finite number above a bound."""
    if not (optional and value is None):
        wanted = _or_none(f"a finite number above {bound}", optional)
        _check_number(name, value, Real, lambda v: bound < v < np.inf, wanted)


def check_fraction(name: str, value: Any) -> None:
    """Require a number above 0 and at most 1."""
    _check_number(name, value, Real, lambda v: 0 < v <= 1, "above 0 and at most 1")


def check_finite_array(name: str, value: Any, *, empty: bool = False) -> np.ndarray:
    """Return finite real numbers, of any shape, as a float64 array."""
    array = np.asarray(as_numbers(value, name))
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a dense array of real numbers.")
    if not (array.size or empty):
        raise ValueError(f"{name} must not be empty.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but contains NaN or infinity.")
    return array.astype(np.float64, copy=False)


def check_n_jobs(value: Any) -> None:
    """Require a number of threads."""
    if value is not None:
        wanted = "a non-zero integer (-1 for all cores), or None"
        _check_number("n_jobs", value, Integral, lambda v: v != 0, wanted)


def check_flag(name: str, value: Any) -> None:
    """Require a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False; got {value!r}.")


def check_option(name: str, value: Any, options: Collection[str]) -> None:
    """Require one of some strings."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        advice = what_to_write(name, value, options)
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.{advice}")


def check_seed(value: Any) -> np.random.RandomState:
    """Return the generator that a `random_state` parameter stands for."""
    try:
        return check_random_state(value)
    except ValueError:
        raise ValueError(
            "random_state must be an integer from 0 to 2**32 - 1, a RandomState or "
            f"None; got {value!r}."
        ) from None


def check_sample_weight(sample_weight: Any, n_samples: int) -> np.ndarray | None:
    """Return the weights as a float64 vector, or None if there are none."""
    if sample_weight is None:
        return None
    if isinstance(sample_weight, Real):
        sample_weight = np.full(n_samples, sample_weight)
    weights = check_values(
        sample_weight, "sample_weight", dtype=np.float64, order="C", ensure_2d=False
    )
    if weights.shape != (n_samples,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}; give one weight for each of "
            f"the {n_samples} samples."
        )
    if weights.min() < 0:
        raise ValueError("sample_weight has negative values; use weights of 0 or more.")
    if not weights.any():
        raise ValueError(
            "sample_weight is zero for all samples; at least one must be positive."
        )
    return weights


def all_or_nothing(fit: Method) -> Method:
    """Make a fit that fails or is interrupted leave the estimator as it was."""

    @functools.wraps(fit)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = dict(vars(self))
        try:
            return fit(self, *args, **kwargs)
        except BaseException:
            vars(self).clear()
            vars(self).update(before)
            raise

    return cast(Method, guarded)
