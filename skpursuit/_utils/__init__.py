"""What every part needs: input, checks of arguments, memory, threads and progress."""

from .caller import warn
from .frames import check_same_columns, column_names, is_frame
from .input import (
    FLOAT_DTYPES,
    as_labels,
    as_numbers,
    check_samples,
    check_values,
    is_dask,
    no_dask_path,
    refuse_dask,
)
from .memory import require_memory
from .optional import is_instance
from .parallel import (
    checkpoint,
    chunks,
    interruptible,
    map_items,
    parallel_map,
    split,
    threads,
)
from .progress_bar import progress, recording, report, report_result, set_loss_unit
from .public_names import publish
from .validation import (
    Method,
    all_or_nothing,
    check_above,
    check_count,
    check_finite_array,
    check_flag,
    check_fraction,
    check_n_jobs,
    check_non_negative,
    check_option,
    check_sample_weight,
    check_seed,
    check_size,
    check_verbose,
    is_auto,
)

__all__ = [
    "FLOAT_DTYPES",
    "Method",
    "all_or_nothing",
    "as_labels",
    "as_numbers",
    "check_above",
    "check_count",
    "check_finite_array",
    "check_flag",
    "check_fraction",
    "check_n_jobs",
    "check_non_negative",
    "check_option",
    "check_same_columns",
    "check_sample_weight",
    "check_samples",
    "check_seed",
    "check_size",
    "check_values",
    "check_verbose",
    "checkpoint",
    "chunks",
    "column_names",
    "interruptible",
    "is_auto",
    "is_dask",
    "is_frame",
    "is_instance",
    "map_items",
    "no_dask_path",
    "parallel_map",
    "progress",
    "publish",
    "recording",
    "refuse_dask",
    "report",
    "report_result",
    "require_memory",
    "set_loss_unit",
    "split",
    "threads",
    "warn",
]
