import math

import numpy as np
import pytest
from msgspec.structs import replace

from tests.fleet.seismology.arrivals import SPEEDS, ZERO_NS, network, picks, places
from winze_fleet.seismology.locate import locate

SOURCE = (123.4, -56.7, -89.1)


@pytest.mark.parametrize("source", [SOURCE, (900, 700, -600), tuple(places()[3] + 2)])
def test_exact_times_give_the_exact_source_inside_outside_or_beside_a_sensor(source):
    origin = locate(picks(places(), source), network(places()))
    assert math.dist(origin.position, source) < 0.05
    assert abs(origin.time_ns - ZERO_NS) < 20_000
    assert origin.warnings == ()


def test_coordinates_in_the_millions_change_nothing():
    shift = np.array([612_000, 7_400_000, -2000])
    given = picks(places(), SOURCE, rng=np.random.default_rng(1))
    near, far = locate(given, network(places())), locate(given, network(places() + shift))
    assert np.array(far.position) - shift == pytest.approx(near.position, abs=1e-3)
    assert far.covariance_m2 == pytest.approx(near.covariance_m2, rel=1e-4)


def test_the_error_of_a_source_amid_six_sensors_is_the_analytic_one():
    stations = np.vstack([np.eye(3), -np.eye(3)]) * 400
    tight = network(stations)
    tight = type(tight)(
        replace(tight.rock, velocity_error=1e-4), tight.search, tight.centre, tight.places
    )
    origin = locate(picks(stations, (0, 0, 0), phases="P"), tight)
    # Two picks of 1 ms fix each axis to vp * 1 ms / root 2, and 90% lie within 2.5 times that.
    assert origin.error_m == pytest.approx(2.5 * 5 / 2**0.5, rel=0.02)


def test_wrong_picks_are_set_aside():
    given = picks(places(), SOURCE)
    for index, late_ms in ((0, 60), (7, -45)):
        given[index] = replace(given[index], time_ns=given[index].time_ns + late_ms * 10**6)
    origin = locate(given, network(places()))
    assert math.dist(origin.position, SOURCE) < 2
    assert {(a.station, a.phase) for a in origin.arrivals if not a.used} == {
        ("G0", "P"),
        ("G3", "S"),
    }


@pytest.mark.accuracy
@pytest.mark.parametrize("velocity_error", [0.005, 0.03])
def test_the_ellipsoid_holds_the_truth_about_nine_times_in_ten(velocity_error):
    rng, held = np.random.default_rng(2), []
    for seed in range(200):
        stations, source = places(seed=seed), rng.uniform(-300, 300, 3)
        speeds = {phase: speed * rng.normal(1, velocity_error) for phase, speed in SPEEDS.items()}
        origin = locate(picks(stations, source, speeds=speeds, rng=rng), network(stations))
        miss = origin.position - source
        held.append(miss @ np.linalg.solve(np.reshape(origin.covariance_m2, (3, 3)), miss) < 6.25)
    print(f"\nvelocities off by {velocity_error:.1%}: the ellipsoid holds {np.mean(held):.0%}")
    assert 0.85 <= np.mean(held) <= 0.995


def test_sensors_on_one_level_give_both_depths_until_a_top_is_set():
    level, source = places(height_m=0), (50, 80, -200)
    origin = locate(picks(level, source), network(level))
    assert [origin.position.elevation, origin.mirror.elevation] == pytest.approx([-200, 200], abs=1)
    assert origin.error_m > 400
    assert "second place" in origin.warnings[0]
    assert locate(picks(level, source), network(level, top=0)).mirror is None


def test_a_source_in_the_sensors_plane_has_a_wide_but_finite_error():
    level = places(height_m=0)
    assert 20 < locate(picks(level, (50, 80, 0)), network(level)).error_m < 150


def test_nothing_is_located_above_the_top():
    origin = locate(picks(places(), (0, 0, 200)), network(places(), top=150))
    assert origin.position.elevation == pytest.approx(150)
    assert any("edge" in warning for warning in origin.warnings)


def test_a_wrong_vs_is_named_and_does_not_drag_the_source():
    origin = locate(picks(places(), SOURCE, speeds={"P": 5000, "S": 2400}), network(places()))
    assert math.dist(origin.position, SOURCE) < 1
    assert "vp/vs 2.08" in origin.warnings[0]


def test_two_wrong_velocities_are_named_and_widen_the_error():
    source = (350, -300, -200)
    origin = locate(picks(places(), source, speeds={"P": 5500, "S": 3190}), network(places()))
    assert 10 < math.dist(origin.position, source) < origin.error_m
    assert "the picks fit vp 5" in origin.warnings[0]


def test_too_few_picks_give_a_reason():
    rejection = locate(picks(places()[:3], SOURCE, phases="P"), network(places()))
    assert "3 labelled picks at 3 stations" in rejection.reason


def test_a_poor_clock_that_says_so_hardly_pulls_and_widens_the_error():
    def origin(clock_s):
        given = picks(places(6), SOURCE)
        late = [replace(p, time_ns=p.time_ns + 4_000_000, clock_s=clock_s) for p in given[:4]]
        return locate(late + given[4:], network(places(6)))

    assert math.dist(origin(0.02).position, SOURCE) < 0.3 * math.dist(origin(None).position, SOURCE)
    exact = [replace(pick, clock_s=0.02) for pick in picks(places(), SOURCE)]
    assert locate(exact, network(places())).error_m > 40


def test_a_distant_source_is_not_placed_on_the_edge_of_the_volume():
    rejection = locate(picks(places(), (9000, 4000, -500)), network(places()))
    assert "beyond the search volume" in rejection.reason
