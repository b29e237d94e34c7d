"""A table with a header and notes, as text, as HTML and as a data frame."""

import textwrap
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any

import numpy as np

from .validation import check_count

# In text, the most characters in a line of notes, in a name, and in a line of a list.
_LINE_WIDTH, _NAME_WIDTH, _LIST_WIDTH = 88, 40, 48


def names_or_numbers(names: Any, count: int) -> list[str]:
    """Return a label for each feature."""
    if names is None:
        return [f"x{index}" for index in range(count)]
    if isinstance(names, str) or not hasattr(names, "__len__"):
        raise TypeError(f"feature_names must be a list of names; got {names!r}.")
    if len(names) != count:
        raise ValueError(f"feature_names has {len(names)} names for {count} features.")
    return list(map(str, names))


def feature_labels(estimator: Any, given: Any) -> list[str]:
    """Return the names that are given, or those seen in `fit`, or numbers."""
    names = getattr(estimator, "feature_names_in_", None) if given is None else given
    return names_or_numbers(names, estimator.n_features_in_)


def shorten(name: str, width: int) -> str:
    """Cut the middle out of a long name: encoded columns differ at their ends."""
    if len(name) <= width:
        return name
    return name[: width // 2] + "…" + name[len(name) - (width - 1) // 2 :]


def as_text(value: Any) -> str:
    """Write a number to four digits, NaN as nothing, and a name on one line."""
    if isinstance(value, list):
        return ", ".join(map(as_text, value))
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))
    number = float(value) + 0.0
    if np.isnan(number):
        return ""
    return f"{number:.0f}" if 1e4 <= abs(number) < 1e7 else f"{number:.4g}"


def _width(text: str) -> int:
    """The cells of a terminal that some text takes."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)


def _cell_lines(value: Any) -> list[str]:
    """Write a cell of a table of text. A list goes on over several lines."""
    lines: list[str] = []
    for item in value if isinstance(value, list) else [value]:
        text = shorten(as_text(item), _NAME_WIDTH)
        if lines:
            lines[-1] += ","
        if lines and len(lines[-1]) + len(text) < _LIST_WIDTH:
            lines[-1] += " " + text
        else:
            lines.append(text)
    return lines or [""]


def _is_numeric(values: Sequence[Any]) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind in "iuf"


class Summary:
    """What a fitted model uses, as a table that prints and shows in a notebook.

    Parameters
    ----------
    title : str
        The name of the estimator.
    header : dict
        Facts about the whole model, by name.
    columns : dict
        A list or an array for each column of the table, by name.
    notes : list of str
        How to read the table, and what it lacks.
    max_rows : int or None
        The most rows that are shown. :meth:`to_frame` has them all.
    max_items : int or None
        The most items that are shown of a list in a cell.
    """

    def __init__(
        self,
        title: str,
        header: Mapping[str, Any],
        columns: Mapping[str, Any],
        notes: Sequence[str] = (),
        max_rows: int | None = None,
        max_items: int | None = None,
    ) -> None:
        check_count("max_rows", max_rows, optional=True)
        self.title = title
        self.header = dict(header)
        self.columns = dict(columns)
        self.notes = list(notes)
        self.max_rows = max_rows
        self.max_items = max_items

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def to_frame(self) -> Any:
        """Return the whole table as a pandas data frame."""
        try:
            import pandas as pd
        except ImportError as error:
            raise ImportError(
                "to_frame needs pandas; run `pip install pandas`, or read the dict in "
                "the attribute columns."
            ) from error
        return pd.DataFrame(self.columns)

    def _footer(self) -> list[str]:
        hidden = len(self) - (self.max_rows or len(self))
        more = f"{hidden} more rows; to see them, use max_rows=None or to_frame()."
        return [more] * (hidden > 0) + self.notes

    def _shown(self, values: Any) -> Iterator[Any]:
        """Yield the cells of a column that are shown, with long lists cut short."""
        for value in values[: self.max_rows]:
            limit = self.max_items
            if limit and isinstance(value, list) and len(value) > limit:
                value = [*value[:limit], f"and {len(value) - limit} more"]
            yield value

    def _text_table(self) -> list[str]:
        columns, widths = [], []
        for name, values in self.columns.items():
            cells = [[name], *map(_cell_lines, self._shown(values))]
            width = max(_width(line) for cell in cells for line in cell)
            cells[0].append("-" * width)
            columns.append(cells)
            widths.append(width)
        is_numeric, lines = [*map(_is_numeric, self.columns.values())], []
        for row in zip(*columns, strict=True):
            for index in range(max(map(len, row))):
                parts = []
                for cell, width, is_number in zip(row, widths, is_numeric, strict=True):
                    text = cell[index] if index < len(cell) else ""
                    padding = " " * (width - _width(text))
                    parts.append(padding + text if is_number else text + padding)
                lines.append("  ".join(parts).rstrip())
        return lines

    def __repr__(self) -> str:
        width = max(map(len, self.header), default=0)
        parts = [[self.title]]
        parts[0] += [f"  {k:{width}}  {as_text(v)}" for k, v in self.header.items()]
        if len(self):
            parts.append(self._text_table())
        parts.append([textwrap.fill(note, _LINE_WIDTH) for note in self._footer()])
        return "\n\n".join("\n".join(lines) for lines in parts if lines)

    def _repr_html_(self) -> str:
        def cell(tag: str, value: Any, is_number: bool = False) -> str:
            style = "right;white-space:nowrap" if is_number else "left;max-width:40em"
            style += ";padding:0.15em 0.7em;overflow-wrap:break-word"
            return f'<{tag} style="text-align:{style}">{escape(as_text(value))}</{tag}>'

        def row(tag: str, values: Any) -> str:
            pairs = zip(values, map(_is_numeric, self.columns.values()), strict=True)
            return f"<tr>{''.join(cell(tag, *pair) for pair in pairs)}</tr>"

        facts = [
            f"<tr>{cell('th', k)}{cell('td', v)}</tr>" for k, v in self.header.items()
        ]
        table = '<table style="margin:0.6em 0;width:auto">'
        parts = [f"<b>{escape(self.title)}</b>", table, *facts, "</table>"]
        if len(self):
            shown = map(self._shown, self.columns.values())
            parts += [table, f"<thead>{row('th', self.columns)}</thead><tbody>"]
            parts += [row("td", values) for values in zip(*shown, strict=True)]
            parts.append("</tbody></table>")
        parts += [f"<div><small>{escape(n)}</small></div>" for n in self._footer()]
        # The classes keep MathJax from reading the "$" in a name as a formula.
        opening = '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">'
        return "\n".join([opening, *parts, "</div>"])


def loss_facts(
    loss: str,
    objective: float,
    validation: tuple[float, float] | None,
    is_cross_validated: bool,
) -> dict[str, Any]:
    """Return the header's lines on the loss of a supervised model.

    `validation` is the held-out loss of the model, and that of one with no features.
    """
    facts = {"Loss": loss, "Training objective": float(objective)}
    if validation is not None and not np.isnan(validation[0]):
        (held_out, null), kind = map(float, validation), "Validation"
        kind = "Cross-validated" if is_cross_validated else kind
        facts[f"{kind} loss"] = held_out
        # A partial likelihood is not a deviance: a perfect model's is not zero.
        if 0 < null < np.inf and loss != "cox":
            score = "R2" if loss == "squared_error" else "D2"
            facts[f"{kind} {score}"] = 1 - held_out / null
    return facts


def increase_note(what: str, is_exact: bool, n_rows: int | None) -> str:
    """Explain the column of loss increases, which may come from a sample of rows."""
    note = f"loss_increase: the rise of the objective on refitting without the {what}"
    if is_exact and n_rows is None:
        return note + "."
    sample = "" if n_rows is None else f" on {n_rows} rows"
    return note + f", estimated{'' if is_exact else ' by one Newton step'}{sample}."
