"""The velocity model that a site's settings and files describe."""

from collections.abc import Iterable
from pathlib import Path

from winze_fleet.records.inputs import Sensor
from winze_fleet.records.settings.site import SiteSettings
from winze_fleet.seismology.network import Network


def network_of(folder: Path, settings: SiteSettings, sensors: Iterable[Sensor]) -> Network:
    return Network.of(sensors, settings.rock, settings.search)


def model_description(folder: Path, settings: SiteSettings) -> object:
    """Return what a result must record of the model. It changes when the model's files do."""
    return settings.velocity
