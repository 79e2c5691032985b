"""Real icequakes, through serial ports, nodes and MQTT, and again from files."""

import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth

from tests.commands import init, listed, rows_of, seconds_between, winze, without_ids
from tests.system.fleet import Fleet

PUBLISHED = {"latitude": -78.13605, "longitude": -84.02913, "elevation": -2006}


def across_m(one, other):
    return gps2dist_azimuth(
        *(float(row[k]) for row in (one, other) for k in ("latitude", "longitude"))
    )[0]


@pytest.mark.accuracy
def test_live_nodes_locate_the_strongest_events_and_an_import_agrees(
    field_data, processes, tmp_path
):
    data, live, filed = field_data / "rutford", tmp_path / "live", tmp_path / "filed"
    recordings = {}
    for path in sorted((data / "waveforms").iterdir()):
        stream = obspy.read(path)
        recordings[path.stem] = tmp_path / path.name
        stream.trim(endtime=stream[0].stats.starttime + 124.999).write(
            recordings[path.stem], "MSEED"
        )
    for site in (live, filed):
        init(site, data / "sensors.csv", vp=3841, vs=1970, top=307)

    fleet = Fleet(processes, live)
    fleet.start(recordings)
    for station, path in recordings.items():
        fleet.play(station, path, 0)
    fleet.finish()
    events = listed(live, "events", "list")

    reference = sorted(
        rows_of(data / "quakemigrate_events.csv"), key=lambda r: -float(r["strength"])
    )
    firm = [row for row in reference if row["firm"] == "1"]
    pairs = [(row, min(events, key=lambda event: seconds_between(event, row))) for row in firm]
    found = [pair for pair in pairs if seconds_between(*pair) < 0.1]
    first = pairs[0][1]
    deeper_m = PUBLISHED["elevation"] - first["elevation"]
    print(
        f"\nrutford: {len(events)} events, {len(found)} of {len(firm)} firm; the five strongest "
        f"lie {[round(across_m(*pair)) for pair in pairs[:5]]} m across from QuakeMigrate's; the "
        f"published one {across_m(first, PUBLISHED):.0f} m across and {-deeper_m:.0f} m higher"
    )
    assert found[:5] == pairs[:5]
    assert max(across_m(*pair) for pair in pairs[:5]) < 150
    assert across_m(first, PUBLISHED) < 150
    assert abs(deeper_m) < 200
    assert len(events) <= len(found) + 4

    winze("-C", filed, "import", "waveforms", *recordings.values())
    winze("-C", filed, "process")
    assert without_ids(listed(filed, "events", "list")) == without_ids(events)
