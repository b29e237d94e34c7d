"""Choose the rank and the ridge by the loss on held-out entries."""

from .alpha import (
    MIN_ALPHA,
    alpha_for_all_entries,
    first_alpha,
    noise_alpha,
    tune_alpha,
)
from .held_out import Build, HeldOutEntries, rough
from .held_out_rows import HeldOutRows, held_out_loss, search_sample_size
from .rank import RankValidation, choose_rank

__all__ = [
    "MIN_ALPHA",
    "Build",
    "HeldOutEntries",
    "HeldOutRows",
    "RankValidation",
    "alpha_for_all_entries",
    "choose_rank",
    "first_alpha",
    "held_out_loss",
    "noise_alpha",
    "rough",
    "search_sample_size",
    "tune_alpha",
]
