"""Numbers as people write them: with a decimal point or comma, and marks between thousands."""

import math
import re
from collections.abc import Iterable
from typing import Literal, TypeAlias

from winze_shared.errors import WinzeError

Decimal: TypeAlias = Literal["point", "comma"]

_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'"}
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789+-.,"}  # full-width forms
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '])\d{{3}}(?:\1\d{{3}})*(?:[{decimal}]\d*)?"
    plain = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{grouped}|{plain})", re.ASCII)


_SPELLINGS: dict[Decimal, tuple[re.Pattern[str], dict[int, int | None]]] = {
    "point": (_pattern(".", ","), str.maketrans("", "", ", '")),
    "comma": (_pattern(",", "."), str.maketrans(",", ".", ". '")),
}


def marks_shown(texts: Iterable[str]) -> set[Decimal]:
    """Return the decimal marks of those numbers that can be read in only one way."""
    readings = (_readings(text) for text in set(texts))
    return {mark for reading in readings if len(reading) == 1 for mark in reading}


def parse_number(
    text: str, stated: Decimal | None, table: set[Decimal], column: set[Decimal]
) -> float:
    """Read a number by the `stated` mark, or else by those that its table and column show.

    >>> parse_number("1,234", None, table={"comma"}, column=set())
    1.234
    """
    readings = _readings(text)
    if not readings:
        raise WinzeError(f"{text[:40]!r} is not a finite number; write it like 1234.5.")
    if stated:
        if stated not in readings:
            raise WinzeError(f"{text!r} does not fit --decimal {stated}.")
        return readings[stated]
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    if len(table) == 1:
        (mark,) = table
        # A column pasted from elsewhere keeps its own mark, so only its own numbers can
        # vouch for the reading that is a thousand times larger.
        if mark in column or abs(readings[mark]) == min(map(abs, readings.values())):
            return readings[mark]
    raise WinzeError(
        f"{text!r} is ambiguous: {readings['point']:g} with --decimal point, "
        f"{readings['comma']:g} with --decimal comma; give the one that is right."
    )


def _readings(text: str) -> dict[Decimal, float]:
    plain = text.translate(_PLAIN)
    values = {
        mark: float(plain.translate(to_python))
        for mark, (pattern, to_python) in _SPELLINGS.items()
        if pattern.fullmatch(plain)
    }
    return {mark: value for mark, value in values.items() if math.isfinite(value)}
