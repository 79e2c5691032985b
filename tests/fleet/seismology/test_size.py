"""Far-field Brune pulses with the textbook plateau, on a sphere of stations."""

import numpy as np
import pytest

from tests.fleet.seismology.arrivals import ZERO_NS
from winze_fleet.records.inputs import Point, Sensor
from winze_fleet.records.results.origin import Origin
from winze_fleet.records.settings.rock import Rock
from winze_fleet.records.settings.search import Search
from winze_fleet.seismology.inversion import measure_mechanism
from winze_fleet.seismology.network import Network
from winze_fleet.seismology.pulses import first_pulses
from winze_fleet.seismology.recording import assemble, sensor_of
from winze_fleet.seismology.size import measure_size
from winze_shared.packing import pack
from winze_shared.trace import Trace

ROCK = Rock(vp=5000, vs=2900, density=2700, qp=1e6, qs=1e6)
RATE, MOMENT = 4000.0, 1e10
ORIGIN = Origin(
    time_ns=ZERO_NS,
    position=Point(0, 0, 0),
    covariance_m2=(0,) * 9,
    error_m=1,
    rms_s=0,
    velocity_error=1e-3,
    mirror=None,
    arrivals=(),
)
# On east, north, up: a thrust that shortens north to south.
THRUST = np.diag([0.0, -1, 1]) * MOMENT
EXPLOSION = np.eye(3) * MOMENT * (2 / 3) ** 0.5
UPRIGHT = {"E": (90, 0, (1, 0, 0)), "N": (0, 0, (0, 1, 0)), "Z": (0, -90, (0, 0, 1))}
ASKEW = {"E": (0, 0, (0, 1, 0)), "N": (270, 0, (-1, 0, 0)), "Z": (0, 90, (0, 0, -1))}


def recordings(tensor, corner_hz=40, channels=UPRIGHT, gain=1e8, surface=False, clipped=()):
    turns = np.arange(24) + 0.5
    up, around = 1 - turns / 12, turns * np.pi * (3 - 5**0.5)
    rays = np.c_[np.sqrt(1 - up**2) * np.cos(around), np.sqrt(1 - up**2) * np.sin(around), up]
    frequency = np.fft.rfftfreq(8000, 1 / RATE)
    sensors, windows = {}, {}
    for number, ray in enumerate(rays):
        along = (ray @ tensor @ ray) * ray
        spectrum = sum(
            np.outer(pattern, np.exp(-2j * np.pi * frequency * (1 + 1000 / speed)))
            / (4 * np.pi * ROCK.density * speed**3 * 1000)
            for pattern, speed in ((along, ROCK.vp), (tensor @ ray - along, ROCK.vs))
        )
        shape = 2j * np.pi * frequency / (1 + 1j * frequency / corner_hz) ** 2
        velocity = np.fft.irfft(spectrum * shape * np.exp(-((frequency / 1750) ** 20))) * RATE
        counts = velocity * 1e8 * (2 if surface else 1)
        counts += np.random.default_rng(number).normal(0, 0.5, counts.shape)
        name, position = f"G{number}", Point(*ray * 1000)
        sensors[name] = [
            Sensor(
                station=name,
                channel=c,
                position=position,
                azimuth=azimuth,
                dip=dip,
                counts_per_m_s=gain,
                surface=surface,
            )
            for c, (azimuth, dip, _) in channels.items()
        ]
        windows[name] = [
            pack(Trace(name, c, ZERO_NS - 10**9, RATE, axis @ counts), clipped=number in clipped)
            for c, (*_, axis) in channels.items()
        ]
    network = Network.of([rows[0] for rows in sensors.values()], ROCK, Search())
    return [assemble(name, windows[name], sensors[name], ORIGIN, network) for name in sensors]


@pytest.mark.parametrize("surface", [False, True])
def test_a_slip_gives_its_moment_corner_and_energy(surface):
    size = measure_size(recordings(THRUST, surface=surface), ORIGIN, ROCK)
    # The energy of Brune's source in S waves; P adds 3/2 (vs/vp)^5 of that.
    s_energy = np.pi**2 * MOMENT**2 * 40**3 / (5 * ROCK.density * ROCK.vs**5)
    assert size.moment_nm == pytest.approx(MOMENT, rel=0.05)
    assert size.mw == pytest.approx(0.6, abs=0.02)
    assert size.corner_hz == pytest.approx(40, rel=0.05)
    assert size.energy_j == pytest.approx(s_energy * (1 + 1.5 * 0.58**5), rel=0.1)


def test_an_explosion_without_s_gives_its_moment():
    size = measure_size(recordings(EXPLOSION), ORIGIN, ROCK)
    assert size.moment_nm == pytest.approx(MOMENT, rel=0.1)


@pytest.mark.parametrize("channels", [UPRIGHT, ASKEW, {"Z": UPRIGHT["Z"]}])
def test_the_direction_of_a_channel_decides_and_not_its_letter(channels):
    mechanism = measure_mechanism(first_pulses(recordings(THRUST, channels=channels), 40, ROCK))
    assert np.divide(mechanism.tensor, MOMENT) == pytest.approx([-1, 0, 1, 0, 0, 0], abs=0.06)
    assert mechanism.name == "RE"


def test_clipped_stations_are_left_out_and_many_are_warned_of():
    size = measure_size(recordings(THRUST, clipped=range(0, 24, 2)), ORIGIN, ROCK)
    assert {one.station for one in size.stations} == {f"G{n}" for n in range(1, 24, 2)}
    assert "12 of 24 stations clipped" in size.warnings[0]


def test_a_corner_above_the_band_is_not_stated_and_the_moment_still_is():
    size = measure_size(recordings(THRUST, corner_hz=5000), ORIGIN, ROCK)
    assert (size.corner_hz, size.energy_j) == (None, None)
    assert size.moment_nm == pytest.approx(MOMENT, rel=0.15)


def test_without_a_gain_there_is_no_size():
    assert "counts_per_m_s" in measure_size(recordings(THRUST, gain=None), ORIGIN, ROCK).reason


def test_an_event_that_clipped_every_station_raises_an_alarm():
    size = measure_size(recordings(THRUST, clipped=range(24)), ORIGIN, ROCK)
    assert size.alarming
    assert "too large to size" in size.reason


def test_an_explosion_has_its_mechanism():
    assert measure_mechanism(first_pulses(recordings(EXPLOSION), 40, ROCK)).iso_pct > 95


def test_a_geophones_row_does_not_cover_an_accelerometer():
    general = Sensor(station="R", position=Point(0, 0, 0))
    assert [sensor_of(name, [general]) for name in ("EHZ", "ENZ", "EMU1-0N")] == [
        general,
        None,
        general,
    ]
