"""Draw the manual's chart and tables from the benchmarks' CSV files.

As a Sphinx extension it writes them to ``generated/results``, for ``benchmarks.rst`` to
include. Run as a script, it prints the table of the README.
"""

import csv
import io
import re
import statistics
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

Row = dict[str, str]

OTHER = "Other workloads"
#: The groups of workloads in each family, and what the chart calls them. A group that
#: is not listed, such as "lasso-celer", goes with the start of its name.
FAMILIES: dict[str, dict[str, str]] = {
    "Non-negative least squares": {
        "nnls": "Large problems",
        "nnls-small": "Small problems",
        "nnls-banded": "Deconvolution",
        "small": "The estimator, on a small table",
    },
    "Unmixing": {
        "unmixing": "Non-negative weights",
        "abundances": "Weights that sum to 1",
        "simplex": "Weights that sum to 1",
    },
    "Lasso": {"lasso": "One penalty", "lasso-path": "Twenty penalties"},
    "Regression of a given size": {
        "omp": "Orthogonal matching pursuit",
        "subset": "Forward selection",
        "swap": "Selection with swaps",
        "bounds": "Bounded coefficients",
    },
    "Choosing features": {
        "blended": "Blended pursuit",
        "cv": "PursuitCV",
        "planted": "Finding the true features",
        "selector": "PursuitSelector",
        "shared": "Several targets",
        "garrote": "",
    },
    "Batch coding": {"code": "Squared error", "counts-coding": "Counts"},
    "NMF": {
        "nmf": "Squared error",
        "nmf-kl": "KL divergence",
        "partial-fit": "partial_fit",
        "counts": "",
    },
    "NMF against RcppML": {"nmf-rcppml": "Squared error"},
    "Sparse PCA and tensors": {"sparse-pca": "Sparse PCA", "tensor": "Tensors"},
    "Imputation": {"ratings": "Ratings", "impute": "Tables", "tables": ""},
    "Frank-Wolfe": {
        "frank-wolfe-steps": "Plain steps in an l1 ball",
        "frank-wolfe-solve": "Solving in an l1 ball",
        "frank-wolfe-completion": "Matrix completion",
    },
    "Curves and robust fits": {
        "nist": "Exponentials, squared error",
        "exponentials": "Exponentials, absolute error",
        "prox-linear": "Model functions",
        "outliers": "",
    },
    "NMF with NaN or no rank": {"rank": "", "missing": "", "nmf-missing": ""},
    OTHER: {},
}
#: These groups compare unlike jobs, or many fits, so their times are no race.
ACCURACY_ONLY = {"garrote", "outliers", "counts", "tables", "rank", "missing"}
ESTIMATORS = {"matching": "Matching pursuit", "garrote": "Garrote"}
WIN, LOSS = "#0072b2", "#d55e00"


def read(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _grouped(rows: list[Row], key: Callable[[Row], str]) -> dict[str, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return groups


def _group(row: Row) -> str:
    return row["workload"].split("/")[0]


def _place(row: Row) -> tuple[str, str]:
    """Return a workload's family, and its label in the chart if it belongs there."""
    name = _group(row)
    while name:
        for family, labels in FAMILIES.items():
            if name in labels:
                return family, labels[name]
        name = name.rpartition("-")[0]
    return OTHER, _group(row)


def _by_family(rows: list[Row]) -> dict[str, list[Row]]:
    families = _grouped(rows, lambda row: _place(row)[0])
    return {family: families[family] for family in FAMILIES if family in families}


def _by_task(tables: list[Row]) -> dict[str, list[Row]]:
    classes = "binary", "multiclass"
    return _grouped(
        tables, lambda row: "classification" if row["task"] in classes else "regression"
    )


def _additive_rows(folder: Path) -> list[Row]:
    rows = read(folder / "additive.csv")
    return [row | {"peer ms": row["boosting ms"]} for row in rows]


def _races(folder: Path) -> dict[str, dict[str, list[Row]]]:
    """Return the rows for each line of the chart, by job and label."""
    jobs = {}
    for task, rows in _by_task(read(folder / "tables.csv")).items():
        # "ebic" is no default, and its speed costs accuracy.
        lines = _grouped(rows, lambda row: row["estimator"])
        jobs[f"Untuned {task}"] = {ESTIMATORS[name]: lines[name] for name in ESTIMATORS}
    jobs["Counts, amounts and survival"] = _grouped(
        read(folder / "losses.csv"), lambda row: f"Against {row['peer']}"
    )
    jobs["Additive models"] = {"Against gradient boosting": _additive_rows(folder)}
    for family, rows in _by_family(read(folder / "benchmarks.csv")).items():
        if labelled := [row for row in rows if _place(row)[1]]:
            jobs[family] = _grouped(labelled, lambda row: _place(row)[1])
    return jobs


def _ratio(row: Row) -> float:
    return float(row["peer ms"]) / float(row["our ms"])


def _mean_ratio(rows: list[Row]) -> str:
    return _number(statistics.geometric_mean(map(_ratio, rows)))


def _gain(row: Row) -> float:
    return float(row["our score"]) - float(row["peer score"])


def _relative_size(rows: list[Row]) -> float:
    return statistics.geometric_mean(
        max(float(row["our features"]), 1) / max(float(row["peer features"]), 1)
        for row in rows
    )


def _number(value: float | str, digits: int = 2) -> str:
    value = float(value)
    if value != 0 and not 1e-3 <= abs(value) < 1e6:
        return np.format_float_scientific(value, digits - 1, trim="-", exp_digits=1)
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def _duration(milliseconds: str) -> str:
    if float(milliseconds) < 1000:
        return f"{_number(milliseconds)} ms"
    return f"{_number(float(milliseconds) / 1000)} s"


def _times_faster(row: Row) -> str:
    text = _number(_ratio(row))
    return f":loss:`{text}`" if float(text) < 1 else text


def _span(rows: list[Row]) -> str:
    ratios = list(map(_ratio, rows))
    return f"{_number(min(ratios))} to {_number(max(ratios))}"


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = [".. list-table::", "   :header-rows: 1", "   :class: figures", ""]
    for first, *others in [header, *rows]:
        lines += [f"   * - {first}", *(f"     - {cell}" for cell in others)]
    return "\n".join(lines) + "\n"


def _family_table(rows: list[Row]) -> str:
    def cells(row: Row) -> list[str]:
        remark = f" :remark:`{row['remark'].strip()}`" if row["remark"] else ""
        is_timed = _group(row) not in ACCURACY_ONLY
        return [
            row["workload"] + remark,
            _times_faster(row) if is_timed else "",
            _number(row["our objective"], 4),
            _number(row["peer objective"], 4),
            row["peer"],
            _duration(row["our ms"]) if is_timed else "",
        ]

    header = ["Workload", "Times faster", "Our objective", "Peer's", "Peer", "Our time"]
    return _table(header, list(map(cells, rows)))


def _defaults_table(rows: list[Row]) -> str:
    """Show a line for each table, with the score and the size of each estimator."""

    def cell(row: Row, side: str) -> str:
        remark = f"{_number(row[f'{side} features'])} features"
        if side == "our":
            remark += f", {_number(_ratio(row))}x"
        return f"{float(row[f'{side} score']):.3f} :remark:`{remark}`"

    lines = []
    for name, trials in _grouped(rows, lambda row: row["table"]).items():
        ours = [cell(row, "our") for row in trials]
        lines.append([name, trials[0]["splits"], cell(trials[0], "peer"), *ours])
    estimators = _grouped(rows, lambda row: row["estimator"])
    return _table(["Table", "Splits", "cv.glmnet", *estimators], lines)


def _defaults_summary(rows: list[Row]) -> str:
    lines = []
    for name, trials in _grouped(rows, lambda row: row["estimator"]).items():
        gains = list(map(_gain, trials))
        lines.append(
            [
                name,
                f"{statistics.mean(gains):+.3f}",
                f"{min(gains):+.3f} to {max(gains):+.3f}",
                f"{_relative_size(trials):.0%}",
                _span(trials),
                _mean_ratio(trials),
            ]
        )
    header = ["Score less peer's", "Range", "Features", "Times faster", "Mean"]
    return _table(["Estimator", *header], lines)


def _losses_table(rows: list[Row]) -> str:
    """Show each peer's tables under a line of means."""
    lines = []
    for peer, trials in _grouped(rows, lambda row: row["peer"]).items():
        gain, size = statistics.mean(map(_gain, trials)), _relative_size(trials)
        overall = f"{gain:+.3f}", f"{size:.0%}", _mean_ratio(trials)
        lines.append([f"**Against {peer}**", "", "", *overall])
        lines += [
            [
                row["table"],
                row["loss"],
                f"{float(row['our score']):.3f}",
                f"{_gain(row):+.3f}",
                " to ".join(_number(row[f"{x} features"]) for x in ("our", "peer")),
                _times_faster(row),
            ]
            for row in trials
        ]
    header = ["Table", "Loss", "Score", "Less peer's", "Features", "Times faster"]
    return _table(header, lines)


def _additive_table(rows: list[Row]) -> str:
    """Show our score, and how far it is ahead of each peer's."""
    peers = ["boosting", "earth", "ebm", "linear"]

    def lead(row: Row, peer: str) -> float:
        return float(row["ours"]) - float(row[peer])

    def signed(value: float) -> str:
        return f"{value:+.3f}" if abs(value) < 100 else f"{value:+.0e}"

    lines = [
        [
            row["table"],
            row["rows"],
            f"{float(row['ours']):.3f}",
            *(signed(lead(row, peer)) if row[peer] else "" for peer in peers),
            _times_faster(row),
        ]
        for row in rows
    ]
    medians = [
        f"{statistics.median(lead(row, peer) for row in rows if row[peer]):+.3f}"
        for peer in peers
    ]
    header = [
        "Table",
        "Rows",
        "Score",
        *(f"Over {peer}" for peer in peers),
        "Times faster",
    ]
    return _table(
        header, [["**Overall**", "", "", *medians, _mean_ratio(rows)], *lines]
    )


def _chart(jobs: dict[str, dict[str, list[Row]]]) -> str:
    """Return an SVG picture with a line for each group and a dot for each workload."""
    lines: list[tuple[str, list[Row]]] = []
    for job, groups in jobs.items():
        lines += [(job, []), *groups.items()]
    figure = Figure((8, 1 + 0.19 * len(lines)), layout="constrained")
    ax = figure.subplots()
    ax.set(xscale="log", ylim=(len(lines), -1), xlabel="Times faster than the peer")
    ax.set_yticks(range(len(lines)), [name for name, _ in lines])
    for place, label in enumerate(ax.get_yticklabels()):
        ratios = list(map(_ratio, lines[place][1]))
        if ratios:
            ax.axhline(place, color="0.92", zorder=0)
            colors = [LOSS if ratio < 1 else WIN for ratio in ratios]
            ax.scatter(ratios, [place] * len(ratios), 26, colors, alpha=0.8)
        else:
            label.set_fontweight("bold")
    ax.axvline(1, color="black", linewidth=0.8)
    ax.grid(axis="x", color="0.85")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_axisbelow(True)
    ax.tick_params(which="both", length=0, labeltop=True)
    ax.spines[:].set_visible(False)
    picture = io.StringIO()
    # With no date and fixed identifiers, the same results give the same file.
    with matplotlib.rc_context({"svg.hashsalt": "ratios"}):
        figure.savefig(picture, format="svg", metadata={"Date": None})
    return picture.getvalue()


def render(folder: Path) -> dict[str, str]:
    """Return the name and the text of each file, for the CSV files in a folder."""
    jobs = _by_family(read(folder / "benchmarks.csv"))
    files = {"ratios.svg": _chart(_races(folder))}
    for family in FAMILIES:
        if family in jobs:
            text = _family_table(jobs[family])
            if family == OTHER:
                text = f"{OTHER}\n{'-' * len(OTHER)}\n\n{text}"
        else:
            text = "" if family == OTHER else "No results are recorded.\n"
        files[re.sub(r"\W", "_", family.lower()) + ".inc"] = text
    tables = read(folder / "tables.csv")
    files["defaults.inc"] = _defaults_summary(tables)
    for task, rows in _by_task(tables).items():
        files[f"{task}.inc"] = _defaults_table(rows)
    files["losses.inc"] = _losses_table(read(folder / "losses.csv"))
    files["additive.inc"] = _additive_table(_additive_rows(folder))
    return files


def _error_beside_peer(rows: list[Row]) -> str:
    change = -1 + statistics.median(
        float(row["our objective"]) / float(row["peer objective"]) for row in rows
    )
    if abs(change) < 5e-4:
        return "the same error"
    return f"{abs(change):.1%} {'higher' if change > 0 else 'lower'} error"


def headline(folder: Path) -> str:
    """Return the table of the README. Each line covers all workloads of its group."""
    linear = [x for x in read(folder / "tables.csv") if x["estimator"] == "matching"]
    gain, size = statistics.mean(map(_gain, linear)), _relative_size(linear)
    additive = _additive_rows(folder)
    lead = statistics.median(float(x["ours"]) - float(x["boosting"]) for x in additive)
    lines = [
        (
            f"Untuned linear model, {len(linear)} tables",
            "cv.glmnet",
            _mean_ratio(linear),
            f"score {gain:+.3f}, {size:.0%} of the features",
        ),
        (
            f"Additive model, {len(additive)} tables",
            "gradient boosting",
            _mean_ratio(additive),
            f"score {lead:+.3f}",
        ),
    ]
    groups = _grouped(read(folder / "benchmarks.csv"), _group)
    for group, job, peer in [
        ("nnls", "Large NNLS, {} shapes", "SciPy"),
        ("nmf", "NMF, {} problems", "scikit-learn"),
        ("nmf-rcppml", "NMF, {} problems", "RcppML"),
        ("code-gradient", "Sparse coding, {} shapes", "SPAMS"),
    ]:
        rows = groups[group]
        quality = _error_beside_peer(rows)
        lines.append((job.format(len(rows)), peer, _mean_ratio(rows), quality))
    header = "Job", "Peer", "Times faster", "Quality beside the peer's"
    widths = [max(map(len, column)) for column in zip(header, *lines, strict=True)]
    rule = ["=" * width for width in widths]
    return "\n".join(
        "  ".join(map(str.ljust, line, widths)).rstrip()
        for line in [rule, header, rule, *lines, rule]
    )


def _write(app: Any) -> None:
    results = Path(app.srcdir, "generated", "results")
    results.mkdir(parents=True, exist_ok=True)
    for name, text in render(Path(app.srcdir)).items():
        path = results / name
        # Sphinx reads a page again if a file that it includes is newer.
        if not path.exists() or path.read_text("utf-8") != text:
            path.write_text(text, "utf-8")


def setup(app: Any) -> dict[str, bool]:
    app.connect("builder-inited", _write)
    return {"parallel_read_safe": True}


if __name__ == "__main__":
    print(headline(Path(__file__).parents[1]))
