"""A message to people, and its way to each of them."""

from typing import Literal

from msgspec import Struct

State = Literal["raised", "revised", "withdrawn", "cleared"]


class Alert(Struct, frozen=True, kw_only=True):
    rule: str
    subject: str
    """What it is about. A later alert of the same rule and subject replaces it."""
    state: State
    title: str
    text: str
    told: str = "null"
    """The facts behind the text, in JSON, by which its rule judges what has changed since."""
    event_id: int | None = None
    raised_ns: int = 0
    """No two alerts share it, so it names one that could not be stored yet."""


class Delivery(Struct, frozen=True, kw_only=True):
    alert: Alert
    target: str
    state: Literal["waiting", "sent", "replaced", "abandoned"] = "waiting"
    attempts: int = 0
    sent_ns: int | None = None
    error: str | None = None
    """Why the last attempt failed."""
