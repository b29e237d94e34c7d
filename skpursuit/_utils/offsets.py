"""A known part of the linear predictor."""

from typing import Any, ClassVar

import numpy as np

from .input import refuse_dask
from .validation import check_finite_array

_WANTED = {"offset": True}


def check_offset(offset: Any, n_samples: int, n_outputs: int) -> np.ndarray | None:
    """Return an offset as an array with a row for each output."""
    if offset is None:
        return None
    refuse_dask(offset=offset)
    values = check_finite_array("offset", offset).astype(np.float64)
    if values.shape not in [(), (n_samples,), (n_samples, 1), (n_samples, n_outputs)]:
        shapes = f"({n_samples},)" + f" or {n_samples, n_outputs}" * (n_outputs > 1)
        raise ValueError(
            f"offset must be a number or have shape {shapes}; got {values.shape}."
        )
    return np.array(np.broadcast_to(values.T, (n_outputs, n_samples)), order="C")


class OffsetMixin:
    """For a model that may be fitted with an offset, and then needs one to predict."""

    # To drop an offset is never right, so it is requested by default.
    __metadata_request__fit: ClassVar[dict[str, bool]] = _WANTED
    __metadata_request__predict: ClassVar[dict[str, bool]] = _WANTED
    __metadata_request__score: ClassVar[dict[str, bool]] = _WANTED

    _needs_offset: bool

    def _add_offset(self, raw: np.ndarray, offset: Any) -> np.ndarray:
        """Add the user's offset to a linear predictor with a row for each sample."""
        if offset is None and self._needs_offset:
            raise ValueError(
                f"This {type(self).__name__} was fitted with an offset, and needs one "
                "to predict. Pass that of these samples, or offset=0 for the rate per "
                "unit of exposure. In a search, enable metadata routing, use the "
                "default score, and predict with its best_estimator_."
            )
        values = check_offset(offset, len(raw), raw[:1].size)
        return (
            raw
            if values is None
            else raw + values.T.reshape(raw.shape).astype(raw.dtype)
        )
