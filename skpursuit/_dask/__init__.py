"""All that knows Dask: blocks, pairing, condensing, remote factors, lazy methods."""

from .blocks import RowBlocks
from .class_scores import LogOddsClassifierMixin
from .condensing import condense
from .lazy import DaskRegressorMixin, OffsetRegressorMixin, row_wise
from .linear import RemoteRows, RemoteSamples, remote_increases
from .remote_data import RemoteData
from .remote_factors import RemoteFactors
from .row_sample import gather_rows

__all__ = [
    "DaskRegressorMixin",
    "LogOddsClassifierMixin",
    "OffsetRegressorMixin",
    "RemoteData",
    "RemoteFactors",
    "RemoteRows",
    "RemoteSamples",
    "RowBlocks",
    "condense",
    "gather_rows",
    "remote_increases",
    "row_wise",
]
