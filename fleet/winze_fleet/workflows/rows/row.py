"""A row, and how its numbers are rounded."""

from typing import Any, TypeAlias

Row: TypeAlias = dict[str, Any]


def figures(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")
