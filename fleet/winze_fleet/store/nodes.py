"""What the nodes last said."""

import time
from typing import NamedTuple

import msgspec

from winze_fleet.store.database import Database
from winze_shared.messages import Status


class Heard(NamedTuple):
    heard_ns: int
    status: Status


class Refusal(NamedTuple):
    received_ns: int
    node: str
    topic: str
    reason: str


def put_status(db: Database, node: str, status: Status) -> None:
    """Record a heartbeat. A last will knows nothing, so it only marks the node offline."""
    heard_ns = time.time_ns()
    if not status.online and (last := statuses(db, node).get(node)):
        heard_ns, status = last.heard_ns, msgspec.structs.replace(last.status, online=False)
    db.execute(
        "INSERT OR REPLACE INTO nodes (name, heard_ns, status) VALUES (?, ?, ?)",
        (node, heard_ns, msgspec.json.encode(status).decode()),
    )


def statuses(db: Database, only: str | None = None) -> dict[str, Heard]:
    where, values = ("", []) if only is None else ("WHERE name = ?", [only])
    rows = db.execute(f"SELECT name, heard_ns, status FROM nodes {where} ORDER BY name", values)
    return {name: Heard(at, msgspec.json.decode(text, type=Status)) for name, at, text in rows}


def refusals_since(db: Database, since_ns: int) -> list[Refusal]:
    """Return the refused messages that are still kept, the oldest first."""
    rows = db.execute(
        """SELECT received_ns, node, topic, reason FROM refused_messages
        WHERE received_ns >= ? ORDER BY id""",
        [since_ns],
    )
    return [Refusal(*row) for row in rows]
