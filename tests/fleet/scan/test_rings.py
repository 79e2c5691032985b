"""Scanning the rings of real nodes, on loopback."""

import pytest

from tests.commands import listed, winze
from tests.processes import wait_for
from tests.system.fleet import Fleet
from winze_shared.times import format_time


@pytest.mark.slow
def test_rings_are_scanned_on_request_and_by_serve(unscanned, family_mine, recordings, processes):
    stations = family_mine.stations[:4]
    winze("-C", unscanned, "templates", "add", 1)
    fleet = Fleet(processes, unscanned)
    fleet.start(stations)
    for station in stations:
        fleet.play(station, recordings / f"{station}.mseed", 4)
    fleet.finish()
    early = "--since", format_time(family_mine.start_ns), "--until", "2025-12-31T23:59:57Z"
    assert [row["accepted"] for row in listed(unscanned, "scan", "--rings", *early)] == [True]

    winze("-C", unscanned, "config", "set", "scan.automatic=true")
    late = "--since", "2025-12-31T23:59:57Z", "--until", "2025-12-31T23:59:59Z"
    winze("-C", unscanned, "nodes", "fetch", *late)
    wait_for(lambda: len(listed(unscanned, "detections", "list", "--accepted")) == 2, "the scan")
