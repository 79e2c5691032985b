"""Options that several commands share."""

import re
import time
from contextlib import AbstractContextManager
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from winze_shared.times import parse_time, to_ns

if TYPE_CHECKING:
    from winze_fleet.formats.table import TableOptions
    from winze_fleet.workflows.site import Site


Form = Literal["table", "json", "csv"]
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]
_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}

Format = Annotated[Form, typer.Option("--format", help="How to print.")]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The table's code page, such as cp1250.")
]
Dates = Annotated[DateOrder | None, typer.Option(help="Whether day or month comes first.")]
Decimal = Annotated[DecimalMark | None, typer.Option(help="The table's decimal mark.")]
Replace = Annotated[bool, typer.Option("--replace", help="Correct rows that are stored already.")]


def group(meaning: str) -> typer.Typer:
    return typer.Typer(
        help=meaning,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )


def folder(context: typer.Context) -> Path:
    return Path(context.obj)


def site_of(context: typer.Context) -> AbstractContextManager["Site"]:
    from winze_fleet.workflows.site import open_site

    return open_site(folder(context))


def table_options(
    encoding: str | None, dates: DateOrder | None, decimal: DecimalMark | None, zone: tzinfo = UTC
) -> "TableOptions":
    from winze_fleet.formats.table import TableOptions

    return TableOptions(zone, encoding, dates, decimal)


def time_given(text: str | None, zone: tzinfo) -> int | None:
    """Read a time as people type it: ISO 8601, a date alone, `now`, or so long ago, as `8h`."""
    if text is None:
        return None
    if text.strip().lower() == "now":
        return time.time_ns()
    if ago := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(s|m|min|h|d|w)", text.strip()):
        return max(time.time_ns() - to_ns(float(ago[1]) * _UNITS_S[ago[2][0]]), 0)
    whole_day = re.fullmatch(r"\d{4}-\d\d?-\d\d?", text.strip())
    return parse_time(f"{text.strip()}T00:00" if whole_day else text, zone)
