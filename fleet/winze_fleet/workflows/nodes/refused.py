"""What was refused, as rows."""

from typing import Any

from winze_fleet.store.refusals import refused
from winze_fleet.workflows.site import Site
from winze_shared.times import format_time


def refusal_rows(site: Site, only: str | None) -> list[dict[str, Any]]:
    return [
        {"time": format_time(at_ns), "node": node or None, "topic": topic or None, "reason": reason}
        for at_ns, node, topic, reason in refused(site.db, only)
    ]
