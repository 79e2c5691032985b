"""The settings meant for the nodes."""

import time

import msgspec

from winze_fleet.store.database import Database
from winze_shared.messages import Rollout
from winze_shared.settings import NodeSettings


def latest_rollout(db: Database) -> Rollout | None:
    row = db.execute("SELECT version, settings FROM rollouts ORDER BY 1 DESC LIMIT 1").fetchone()
    if row is None:
        return None
    return Rollout(version=row[0], settings=msgspec.json.decode(row[1], type=NodeSettings))


def add_rollout(db: Database, settings: NodeSettings) -> Rollout:
    (version,) = db.execute(
        "INSERT INTO rollouts (created_ns, settings) VALUES (?, ?) RETURNING version",
        (time.time_ns(), msgspec.json.encode(settings).decode()),
    ).fetchone()
    return Rollout(version=version, settings=settings)


def wanted_version(db: Database, node: str) -> int | None:
    """Return the version that a node should be running."""
    rollout = latest_rollout(db)
    return rollout.version if rollout else None
