"""Passes over the rows, which all the fits that are under way share."""

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from ..._kernels import TaylorFit
from ..._utils import require_memory
from ..tasks import FAN_IN
from .rows import RemoteRows
from .sums import LossSetup, Query, RowSums, add_sums, sum_block


class Evaluation(NamedTuple):
    """A model, and the weighted means of its loss and derivatives."""

    query: Query
    means: RowSums

    @property
    def columns(self) -> np.ndarray:
        return self.query.columns

    @property
    def gradient(self) -> np.ndarray:
        """The loss's gradient along all columns, with a row for each output."""
        return np.ascontiguousarray(self.means.gradient[:, :-1])

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(each).all() for each in self.means[:3])

    def covers(self, columns: np.ndarray) -> bool:
        """Say whether the Hessian has some columns."""
        return bool(np.isin(columns, self.columns).all())

    def expand(self, kernel: TaylorFit) -> None:
        """Make this the point around which a kernel expands the loss."""
        columns, means = self.columns, self.means
        gradient = means.gradient[:, np.append(columns, -1)]
        kernel.expand(columns, self.query.point, means.loss, gradient, means.hessian)


#: A computation that yields its queries, and is sent their answers after a pass.
Job = Generator[list[Query], list[Evaluation], None]


class Passes:
    """Runs jobs side by side, with one pass for the next queries of them all."""

    def __init__(self, rows: RemoteRows, setup: LossSetup) -> None:
        self._rows, self._setup = rows, setup
        self._waiting: list[Job] = []

    def evaluate(self, queries: Sequence[Query]) -> list[Evaluation]:
        """Answer some queries in one pass."""
        size = sum(query.point.size**2 for query in queries if query.has_derivatives)
        remedy = "Give a smaller n_nonzero_coefs, or merge rare classes."
        require_memory((FAN_IN + 1, size), "Merging the blocks' Hessians", remedy)
        answers = self._rows.reduce(sum_block, add_sums, self._setup, queries)
        weights = np.array([each.weight for each in self._rows.survey.moments])
        found = []
        for query, sums in zip(queries, answers, strict=True):
            total = np.delete(weights, [] if query.fold is None else query.fold).sum()
            means = RowSums._make([*(part / total for part in sums[:-1]), sums[-1]])
            found.append(Evaluation(query, means))
        return found

    def submit(self, job: Job) -> None:
        """Put off a job until a result is needed, so that others can join it."""
        self._waiting.append(job)

    def finish(self) -> None:
        """Run the jobs that are waiting to their ends."""
        jobs, self._waiting = self._waiting, []
        asking = [(job, queries) for job in jobs if (queries := next(job, None))]
        while asking:
            answers = iter(self.evaluate([q for _, own in asking for q in own]))
            answered, asking = asking, []
            for job, own in answered:
                try:
                    asking.append((job, job.send([next(answers) for _ in own])))
                except StopIteration:
                    continue
