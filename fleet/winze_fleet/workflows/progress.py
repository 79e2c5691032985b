"""How a long job tells its caller how far it has come."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[float, float], None]
"""Called with the work done and the work in all."""
READY = "Ready to process."
"""What `serve` logs once its compiled code is loaded."""


def unwatched(done: float, total: float) -> None:
    """Stand in where nobody is watching."""
