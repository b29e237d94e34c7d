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
#: The groups in each family. One such as "nmf-kl" that is not listed goes with "nmf".
FAMILIES = {
    "Non-negative least squares": ["nnls", "small"],
    "Unmixing": ["unmixing", "abundances", "simplex"],
    "Regression of a given size": ["omp", "subset", "swap", "bounds"],
    "Choosing features": ["blended", "cv", "planted", "selector", "garrote", "shared"],
    "Batch coding": ["code", "counts-coding"],
    "NMF": ["nmf", "stream", "counts"],
    "NMF against RcppML": ["nmf-rcppml"],
    "Sparse PCA and tensors": ["sparse-pca", "tensor"],
    "Imputation": ["jester", "impute", "tables"],
    "Frank-Wolfe": ["fw"],
    "Curves and robust fits": ["nist", "exponentials", "prox-linear", "outliers"],
    "NMF with NaN or no rank": ["rank", "gaps", "nmf-gaps"],
    OTHER: [],
}
NO_RESULTS = "No results are recorded.\n"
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


def _family(row: Row) -> str:
    name = _group(row)
    while name:
        for family, groups in FAMILIES.items():
            if name in groups:
                return family
        name = name.rpartition("-")[0]
    return OTHER


def _by_family(rows: list[Row]) -> dict[str, list[Row]]:
    families = _grouped(rows, _family)
    return {family: families[family] for family in FAMILIES if family in families}


def _by_task(tables: list[Row]) -> dict[str, list[Row]]:
    classes = "binary", "multiclass"
    return _grouped(
        tables, lambda row: "classification" if row["task"] in classes else "regression"
    )


def _losses(folder: Path) -> list[Row]:
    path = folder / "losses.csv"
    return read(path) if path.exists() else []


def _jobs(folder: Path) -> dict[str, list[Row]]:
    """Return all comparisons. On the real tables, an estimator is a group."""
    # "ebic" is no default, and its speed costs accuracy.
    jobs = {
        f"Untuned {task}": [
            row | {"workload": row["estimator"]}
            for row in rows
            if row["estimator"] != "ebic"
        ]
        for task, rows in _by_task(read(folder / "tables.csv")).items()
    }
    if losses := _losses(folder):
        jobs["Counts, amounts, survival"] = [
            row | {"workload": f"{row['loss']} against {row['peer']}"} for row in losses
        ]
    jobs["Additive models"] = [
        row | {"workload": "additive", "peer ms": row["boosting ms"]}
        for row in read(folder / "additive.csv")
    ]
    return jobs | _by_family(read(folder / "benchmarks.csv"))


def _ratio(row: Row) -> float:
    return float(row["peer ms"]) / float(row["our ms"])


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
        return [
            row["workload"] + remark,
            _times_faster(row),
            _number(row["our objective"], 4),
            _number(row["peer objective"], 4),
            row["peer"],
            _duration(row["our ms"]),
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
        gains = [float(row["our score"]) - float(row["peer score"]) for row in trials]
        relative_sizes = [
            max(float(row["our features"]), 1) / max(float(row["peer features"]), 1)
            for row in trials
        ]
        lines.append(
            [
                name,
                f"{statistics.mean(gains):+.3f}",
                f"{min(gains):+.3f} to {max(gains):+.3f}",
                f"{statistics.geometric_mean(relative_sizes):.0%}",
                _span(trials),
                _number(statistics.geometric_mean(map(_ratio, trials))),
            ]
        )
    header = ["Score less peer's", "Range", "Features", "Times faster", "Mean"]
    return _table(["Estimator", *header], lines)


def _losses_table(rows: list[Row]) -> str:
    """Show a line for each table and peer."""

    def cell(row: Row, side: str) -> str:
        size = _number(row[f"{side} features"])
        return f"{float(row[f'{side} score']):.3f} :remark:`{size} features`"

    lines = [
        [
            f"{row['table']} :remark:`{row['loss']}`",
            row["splits"],
            cell(row, "our"),
            cell(row, "peer"),
            row["peer"],
            _times_faster(row),
        ]
        for row in rows
    ]
    header = ["Table", "Splits", "Our score", "Peer's", "Peer", "Times faster"]
    return _table(header, lines)


def _additive_table(rows: list[Row]) -> str:
    """Show our score, and how far it is ahead of each peer's."""
    peers = ["boosting", "earth", "ebm", "linear"]

    def lead(row: Row, peer: str) -> float:
        return float(row["ours"]) - float(row[peer])

    def signed(value: float) -> str:
        return f"{value:+.3f}" if abs(value) < 100 else f"{value:+.0e}"

    def speed(row: Row) -> float:
        return float(row["boosting ms"]) / float(row["our ms"])

    lines = [
        [
            row["table"],
            row["rows"],
            f"{float(row['ours']):.3f}",
            *(signed(lead(row, peer)) if row[peer] else "" for peer in peers),
            _number(speed(row)),
        ]
        for row in rows
    ]
    medians = [
        f"{statistics.median(lead(row, peer) for row in rows if row[peer]):+.3f}"
        for peer in peers
    ]
    mean = _number(statistics.geometric_mean(map(speed, rows)))
    header = [
        "Table",
        "Rows",
        "Score",
        *(f"Over {peer}" for peer in peers),
        "Times faster",
    ]
    return _table(header, [["**Overall**", "", "", *medians, mean], *lines])


def _chart(jobs: dict[str, list[Row]]) -> str:
    """Return an SVG picture with a line for each group and a dot for each workload."""
    lines: list[tuple[str, list[Row]]] = []
    for job, rows in jobs.items():
        lines += [(job, []), *_grouped(rows, _group).items()]
    figure = Figure((6.4, 1 + 0.19 * len(lines)), layout="constrained")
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
    jobs = _jobs(folder)
    files = {"ratios.svg": _chart(jobs)}
    for family in FAMILIES:
        if family in jobs:
            text = _family_table(jobs[family])
            if family == OTHER:
                text = f"{OTHER}\n{'-' * len(OTHER)}\n\n{text}"
        else:
            text = "" if family == OTHER else NO_RESULTS
        files[re.sub(r"\W", "_", family.lower()) + ".inc"] = text
    tables = read(folder / "tables.csv")
    files["defaults.inc"] = _defaults_summary(tables)
    for task, rows in _by_task(tables).items():
        files[f"{task}.inc"] = _defaults_table(rows)
    files["additive.inc"] = _additive_table(read(folder / "additive.csv"))
    losses = _losses(folder)
    files["losses.inc"] = _losses_table(losses) if losses else NO_RESULTS
    return files


def headline(folder: Path) -> str:
    """Return the table of the README, whose ranges cover every workload."""
    lines = [
        (job, _span(rows), _number(statistics.median(map(_ratio, rows))))
        for job, rows in _jobs(folder).items()
    ]
    rule = "=" * 28, "=" * 14, "=" * 6
    lines = [rule, ("Job", "Times faster", "Median"), rule, *lines, rule]
    return "\n".join(f"{job:30}{span:16}{median}" for job, span, median in lines)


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
