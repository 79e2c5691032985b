"""What an event is taken to have been."""

from msgspec import Struct


class Judged(Struct, frozen=True):
    kind: str
    reasons: tuple[str, ...]
