"""Settings on their way to the nodes. `serve` does the sending; the database is the go-between."""

import time
from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from winze_fleet.formats.site_file import change_settings
from winze_fleet.store import nodes, rollouts
from winze_fleet.store.database import transaction
from winze_fleet.workflows.liveness import state
from winze_fleet.workflows.site import Site, held, settings_path
from winze_shared.errors import SettingsError
from winze_shared.messages import Rollout, Status
from winze_shared.mqtt import parse_address
from winze_shared.settings import NodeSettings


def node_settings(site: Site) -> NodeSettings:
    """Return what `site.toml` asks of nodes, with what follows from the network filled in."""
    picker = site.settings.picker
    if picker.s_minus_p_s is None:
        wait_s = min(max(site.network().s_minus_p_s, 1e-3), 120)
        picker = replace(picker, s_minus_p_s=float(f"{wait_s:.2g}"))
    return NodeSettings(trigger=site.settings.trigger, picker=picker)


def change(folder: Path, changes: Mapping[str, str | None]) -> None:
    """Change `site.toml`. It needs no open site, so that it can mend a broken file."""
    path = settings_path(folder)
    if broker := changes.get("broker"):
        parse_address(broker)
    with held(folder, "config", wait=True):
        change_settings(path, changes)


def publish(site: Site) -> Rollout:
    """Make the site's node settings the newest version, unless they are already."""
    from winze_shared.signal.tuning import tune  # It brings in scipy.signal, which is slow.

    settings = node_settings(site)
    with transaction(site.db):
        for node, (_, status) in nodes.statuses(site.db).items():
            for rate_hz in {channel.rate_hz for channel in status.channels}:
                try:
                    tune(settings, rate_hz)
                except SettingsError as error:
                    raise SettingsError(f"Not pushed, because on {node} {error}") from None
        latest = rollouts.latest_rollout(site.db)
        if latest and latest.settings == settings:
            return latest
        return rollouts.add_rollout(site.db, settings)


def await_answers(site: Site, version: int, timeout_s: float) -> dict[str, Status]:
    """Return each node's status, once all that are online have answered or time is up."""
    deadline = time.monotonic() + timeout_s
    while True:
        heard = nodes.statuses(site.db)
        waiting = any(
            state(one) == "online"
            and version not in (one.status.settings_version, one.status.refused_version)
            for one in heard.values()
        )
        if not waiting or time.monotonic() > deadline:
            return {node: one.status for node, one in heard.items()}
        time.sleep(0.05)
