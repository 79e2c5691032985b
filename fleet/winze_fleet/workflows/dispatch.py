"""The part of `serve` that sends settings."""

from collections.abc import Mapping

from winze_fleet.link.settings_sender import SettingsSender
from winze_fleet.store import rollouts
from winze_fleet.store.database import transaction
from winze_fleet.workflows.rollout import node_settings
from winze_fleet.workflows.site import Site
from winze_shared.messages import Status
from winze_shared.mqtt import Connection


class Dispatcher:
    def __init__(self, site: Site, connection: Connection) -> None:
        self._db, self._sender = site.db, SettingsSender(connection)
        with transaction(site.db):
            if rollouts.latest_rollout(site.db) is None:
                rollouts.add_rollout(site.db, node_settings(site))

    def turn(self, statuses: Mapping[str, Status]) -> None:
        """Send what is due, given each node's last heartbeat since `serve` started."""
        if rollout := rollouts.latest_rollout(self._db):
            for node, status in statuses.items():
                if status.online:
                    self._sender.offer(node, status, rollout)
