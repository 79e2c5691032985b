"""Field data that is processed once for all tests, and all of xdist's workers."""

import fcntl
import os
import shutil
from typing import NamedTuple

import pytest

from tests.commands import init, listed, metres_between, rows_of, seconds_between, winze


class VirtualMine(NamedTuple):
    site: object
    """Its folder. Copy it before changing anything."""
    events: list
    pairs: list
    """Each row of truth.csv that was found, after the event within 30 ms and 50 m of it."""


@pytest.fixture(scope="session")
def virtual_mine(field_data, tmp_path_factory):
    """The virtual mine and its register, under the default settings."""
    data, base = field_data / "virtual-mine", tmp_path_factory.getbasetemp()
    site = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "virtual-mine"
    with site.with_suffix(".lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not site.with_suffix(".done").exists():
            shutil.rmtree(site, ignore_errors=True)
            init(site, data / "sensors.csv", **rows_of(data / "rock.csv")[0])
            winze("-C", site, "import", "waveforms", data / "waveforms")
            winze("-C", site, "import", "blasts", data / "blasts.csv")
            winze("-C", site, "process")
            site.with_suffix(".done").touch()
    events, pairs = listed(site, "events", "list"), []
    for true in rows_of(data / "truth.csv"):
        near = [
            e for e in events if seconds_between(e, true) <= 0.03 and metres_between(e, true) <= 50
        ]
        pairs += [(event, true) for event in near[:1]]
    return VirtualMine(site, events, pairs)
