"""The alerts' rows."""

from winze_fleet.records.results.alert import Delivery
from winze_fleet.store import alerts
from winze_fleet.workflows.rows.row import Row
from winze_fleet.workflows.site import Site
from winze_shared.times import format_time


def alert_rows(site: Site, since_ns: int) -> list[Row]:
    return [
        {
            "id": number,
            "time": format_time(alert.raised_ns),
            "rule": alert.rule,
            "state": alert.state,
            "event_id": alert.event_id,
            "delivery": "; ".join(map(_summary, deliveries)) or "no target",
            "title": alert.title,
            "text": alert.text,
            "targets": [
                {"target": one.target, "state": one.state, "attempts": one.attempts}
                | {"sent": one.sent_ns and format_time(one.sent_ns), "error": one.error}
                for one in deliveries
            ],
        }
        for number, alert, deliveries in alerts.since(site.db, since_ns)
    ]


def _summary(one: Delivery) -> str:
    return f"{one.target} {one.state}" + (f" ({one.error})" if one.error else "")
