"""Options that several commands share."""

from contextlib import AbstractContextManager
from datetime import UTC, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from winze_fleet.formats.moments import time_given as time_given

if TYPE_CHECKING:
    from winze_fleet.formats.table import TableOptions
    from winze_fleet.workflows.site import Site


Form = Literal["table", "json", "csv"]
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]

Format = Annotated[Form, typer.Option("--format", help="How to print.")]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The table's code page, such as cp1250.")
]
Dates = Annotated[DateOrder | None, typer.Option(help="Whether day or month comes first.")]
Decimal = Annotated[DecimalMark | None, typer.Option(help="The table's decimal mark.")]
Replace = Annotated[bool, typer.Option("--replace", help="Correct rows that are stored already.")]

# The filters of `workflows.catalogue.select`, for every command that takes events.
Since = Annotated[
    str | None, typer.Option(metavar="TIME", help="From a time or date, or so long ago, as 8h.")
]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Before a time, written likewise.")]
InVolume = Annotated[
    str | None, typer.Option("--volume", metavar="NAME", help="Within a volume of the settings.")
]
MinMw = Annotated[
    float | None, typer.Option(metavar="MW", help="At least so large, or possibly so.")
]
Sized = Annotated[
    bool | None, typer.Option("--sized/--unsized", help="Only events with a size, or without.")
]
Kinds = Annotated[
    list[str] | None, typer.Option("--kind", metavar="KIND", help="Of this kind; may be repeated.")
]
MaxError = Annotated[
    float | None, typer.Option(metavar="METRES", help="Located to within this distance.")
]
Limit = Annotated[int | None, typer.Option(metavar="N", help="Only the latest N.")]
Largest = Annotated[int | None, typer.Option(metavar="N", help="Only the N largest, by size.")]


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
