"""`events relocate`: storing relative origins, and when they stand."""

import math
import shutil

import numpy as np
import pytest

from tests.commands import init_mine, listed, refusal, winze
from tests.fleet.store.test_views import view
from winze_shared.times import format_time


@pytest.fixture(scope="module")
def cluster_once(mine, mine_files, tmp_path_factory):
    """Twelve close events and a far one, picked at stations with unknown delays."""
    site, random = tmp_path_factory.mktemp("cluster"), np.random.default_rng(1)
    places = {sensor.station: sensor.position for sensor in mine.sensors}
    centre, lines = np.mean(list(places.values()), axis=0), ["event,station,phase,time,error_s"]
    delay_s = {station: random.normal(0, 0.001) for station in places}
    for number, source in enumerate([*(centre + random.normal(0, 8, (12, 3))), centre + 150]):
        for station, place in places.items():
            for phase, speed in (("P", mine.rock.vp), ("S", mine.rock.vs)):
                at_s = math.dist(place, source) / speed + delay_s[station] + random.normal(0, 1e-4)
                time = format_time((1_800_000_000 + 60 * number) * 10**9 + round(at_s * 1e9))
                lines.append(f"E{number},{station},{phase},{time},0.0002")
    (site / "picks.csv").write_text("\n".join(lines))
    init_mine(site, mine, mine_files)
    winze("-C", site, "import", "picks", site / "picks.csv")
    winze("-C", site, "process")
    return site


@pytest.fixture
def cluster(cluster_once, tmp_path):
    return shutil.copytree(cluster_once, tmp_path / "cluster")


def sources(site):
    return [event["source"] for event in listed(site, "events", "list")]


def test_relative_origins_are_preferred_kept_and_undone(cluster):
    before = listed(cluster, "events", "list")
    tried = listed(cluster, "events", "relocate", "--dry-run")
    assert listed(cluster, "events", "list") == before
    assert listed(cluster, "events", "relocate") == tried
    assert [row["cluster"] for row in tried] == 12 * [1] + [None]
    assert "no event near enough" in tried[-1]["reason"]
    after = listed(cluster, "events", "list")
    assert after[-1] == before[-1]
    for old, new, row in zip(before[:12], after, tried, strict=False):
        assert (new["source"], new["label"], new["reviewed"]) == ("relative", old["label"], False)
        assert new["error_m"] >= old["error_m"] > new["relative_error_m"] == row["relative_error_m"]
    assert view(cluster, "v_events")[0]["relative_error_m"] == after[0]["relative_error_m"]
    winze("-C", cluster, "process", "--again")
    assert listed(cluster, "events", "list") == after
    assert listed(cluster, "events", "relocate") == tried
    assert "12 events" in winze("-C", cluster, "events", "relocate", "--undo").err
    winze("-C", cluster, "process", "--again")
    assert listed(cluster, "events", "list") == before


def test_a_changed_pick_or_model_withdraws_them(cluster, mine):
    winze("-C", cluster, "events", "relocate", 1, 2, 3, 4)
    winze("-C", cluster, "events", "review", 1, "--reject", "G01:P")
    winze("-C", cluster, "events", "review", 2, "--prefer", "grouped")
    winze("-C", cluster, "events", "review", 3, "--tag", "only")
    assert sources(cluster)[:5] == ["reviewed", "grouped", "relative", "relative", "grouped"]
    assert "have changed; run" in winze("-C", cluster, "events", "show", 1).out
    assert "1 of its cluster's events" in winze("-C", cluster, "events", "show", 3).out
    winze("-C", cluster, "config", "set", "rock.vp", mine.rock.vp + 50)
    assert "another model" in listed(cluster, "events", "relocate")[5]["reason"]
    winze("-C", cluster, "process", "--again")
    assert "relative" not in sources(cluster)
    winze("-C", cluster, "config", "set", "rock.vp", mine.rock.vp)
    winze("-C", cluster, "process", "--again")
    assert sources(cluster)[2:4] == ["relative", "relative"]


def test_size_follows_the_relative_origin(site):
    before = listed(site, "events", "list")
    winze("-C", site, "events", "relocate", "--max-separation", 2000)
    pairs = zip(before, listed(site, "events", "list"), strict=True)
    moved = [(old, new) for old, new in pairs if new["source"] == "relative"]
    assert len(moved) >= 2
    for old, new in moved:
        assert new["moment_nm"] != old["moment_nm"]
        assert new["mw"] == pytest.approx(old["mw"], abs=0.05)
    winze("-C", site, "events", "relocate", "--undo")
    assert listed(site, "events", "list") == before


def test_noise_is_left_out_and_mistakes_get_one_line(cluster):
    winze("-C", cluster, "events", "review", 1, "--kind", "noise")
    assert listed(cluster, "events", "relocate", 1, 2, 3)[0]["reason"] == "it is noise"
    for words, said in [
        ((2,), "from 2 to 2000 events, not 1"),
        (("--tag", "absent"), "not 0"),
        ((2, 99), "no event 99"),
        (("--min-links", 0), "from 5 to 1000"),
        (("--max-separation", "nan"), "above 0 m"),
        (("--undo", "--dry-run"), "solves nothing"),
    ]:
        assert said in refusal("-C", cluster, "events", "relocate", *words)
