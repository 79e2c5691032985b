import pytest

from tests.alerting import Desk
from winze_fleet.store.database import opened


@pytest.fixture
def desk(empty_site):
    with opened(empty_site / "winze.db") as db:
        yield Desk(empty_site, db)
