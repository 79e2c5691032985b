"""MQTT topics. A node writes only under its own `up` and reads only under its own `down`."""

from typing import Literal

_ROOT = "winze/v1"
ALL_UP = f"{_ROOT}/+/up/+"
ALL_DOWN = f"{_ROOT}/+/down/+"

UpKind = Literal["report", "status", "excerpt"]


def up(node: str, kind: UpKind) -> str:
    return f"{_ROOT}/{node}/up/{kind}"


def down(node: str, kind: Literal["receipt", "settings", "request", "+"]) -> str:
    return f"{_ROOT}/{node}/down/{kind}"


def split(topic: str) -> tuple[str, str]:
    """Return the node and the kind of message that a topic names.

    >>> split(up("G07", "report"))
    ('G07', 'report')
    """
    *_, node, _, kind = topic.split("/")
    return node, kind
