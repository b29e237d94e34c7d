"""Run named workloads beside their peers, and print one line for each."""

import argparse
import statistics
from collections import defaultdict
from pathlib import Path

import numpy as np

from skpursuit._kernels.simd import instruction_sets, use_instruction_set

from . import (
    coding,
    defaults,
    frank_wolfe,
    lasso,
    least_squares,
    low_rank,
    model_functions,
    nmf,
    selection,
    stream,
)
from .harness import Data, Table, UnavailableError, measure, n_bytes

WORKLOADS = (
    least_squares.WORKLOADS
    | nmf.WORKLOADS
    | stream.WORKLOADS
    | frank_wolfe.WORKLOADS
    | lasso.WORKLOADS
    | selection.WORKLOADS
    | coding.WORKLOADS
    | low_rank.WORKLOADS
    | defaults.WORKLOADS
    | model_functions.WORKLOADS
)
COLUMNS = {
    "workload": "<30",
    "peer": "<20",
    "our ms": ">10",
    "peer ms": ">10",
    "ratio": ">8",
    "floor ms": ">10",
    "our objective": ">18",
    "peer objective": ">18",
    "extra MB": ">10",
    "input MB": ">10",
    "remark": ">24",
}


def _rounded(value: float, digits: int) -> str:
    """Keep significant digits, since times and ratios span many magnitudes."""
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help="a workload, or a group (the part before /); by default, all",
    )
    parser.add_argument("--list", action="store_true", help="only print the workloads")
    parser.add_argument(
        "--data",
        type=Path,
        help="the folder of public data sets; without it, the other workloads run",
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        help="other than 0: new random problems, and 80%% of the rows of a table",
    )
    parser.add_argument(
        "--seconds", type=float, default=3, help="how long to repeat each call"
    )
    parser.add_argument(
        "--instruction-set",
        choices=instruction_sets(),
        default=instruction_sets()[-1],
        help="that of our kernels; OPENBLAS_CORETYPE sets that of BLAS",
    )
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    args = parser.parse_args(argv)
    use_instruction_set(args.instruction_set)
    if args.list:
        print(*WORKLOADS, sep="\n")
        return
    groups = {name: name.split("/")[0] for name in WORKLOADS}
    if unknown := set(args.names) - {*groups, *groups.values()}:
        parser.error(f"no workload or group is named {', '.join(sorted(unknown))}")

    table = Table(COLUMNS, args.csv)
    ratios = defaultdict(list)
    for name, group in groups.items():
        if args.names and not {name, group} & set(args.names):
            continue
        try:
            contest = WORKLOADS[name](Data(args.data), args.seed)
        except UnavailableError as reason:
            print(f"{name:30}skipped: {reason}")
            continue
        result = measure(contest, args.seconds)
        ratios[group].append(result.peer_time / result.time)
        table.add(
            [
                name,
                contest.peer_name,
                _rounded(result.time * 1e3, 4),
                _rounded(result.peer_time * 1e3, 4),
                _rounded(ratios[group][-1], 3),
                _rounded(result.floor_time * 1e3, 4).replace("nan", ""),
                f"{result.objective:.11g}",
                f"{result.peer_objective:.11g}",
                f"{result.memory / 1e6:.1f}".replace("nan", ""),
                f"{n_bytes(contest.inputs) / 1e6:.1f}",
                result.remark,
            ]
        )
    for group, values in ratios.items():
        if len(values) > 1:
            print(f"{group}: geometric mean {statistics.geometric_mean(values):.2f}")


if __name__ == "__main__":
    main()
