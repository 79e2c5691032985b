"""A site for one scan, where the user has none."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from winze_fleet.records.settings.rock import Rock
from winze_fleet.records.settings.site import FORMAT, SiteSettings
from winze_fleet.store.database import opened
from winze_fleet.workflows.site import DATABASE_FILE, Site

_ANY_ROCK = Rock(vp=5000, vs=3000)
"""With no sensors' places, no result depends on it."""


@contextmanager
def passing_site() -> Iterator[Site]:
    with (
        TemporaryDirectory(prefix="winze-") as name,
        opened(Path(name) / DATABASE_FILE, create=True) as db,
    ):
        yield Site(Path(name), SiteSettings(format=FORMAT, rock=_ANY_ROCK), db)
