"""Rows of results as JSON or CSV, for scripts and spreadsheets."""

import csv
import json
import math
from collections.abc import Mapping, Sequence
from typing import Literal, TextIO

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@")


def write_rows(
    rows: Sequence[Mapping[str, object]],
    columns: Sequence[str],
    form: Literal["json", "csv"],
    stream: TextIO,
) -> None:
    """Write whole rows as JSON, or their `columns` as CSV; `a.b` reaches into a nested mapping.

    A number that is not finite is written as null, or as an empty cell.
    """
    if form == "json":
        json.dump([_plain(row) for row in rows], stream, indent=2, allow_nan=False)
        stream.write("\n")
        return
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(_plain(reach(row, column))) for column in columns] for row in rows)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def reach(value: object, column: str) -> object:
    """Return a row's value under a dotted name, or None."""
    if not isinstance(value, Mapping):
        return None
    if column in value or "." not in column:
        return value.get(column)
    outer, inner = column.split(".", 1)
    return reach(value.get(outer), inner)


def _cell(value: object) -> str:
    text = _text(value)
    if isinstance(value, int | float):
        return text
    # A spreadsheet shows a cell that starts with an apostrophe as text.
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, list):
        return "; ".join(map(_text, value))
    if isinstance(value, bool | dict):
        return json.dumps(value)
    # The csv module leaves a lone carriage return unquoted, where it would start a new row.
    return str(value).replace("\r\n", "\n").replace("\r", "\n")
