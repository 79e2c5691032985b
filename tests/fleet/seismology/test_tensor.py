import numpy as np
import pytest

from winze_fleet.records.results.mechanism import Tensor
from winze_fleet.records.results.unmeasured import Unmeasured
from winze_fleet.seismology.inversion import Pulse, invert, measure_mechanism
from winze_fleet.seismology.tensor import angle_between, classify, decompose


def double_couple(strike, dip, rake):
    """Aki and Richards, box 4.4."""
    f, d, r = np.radians([strike, dip, rake])
    normal = np.array([-np.sin(d) * np.sin(f), np.sin(d) * np.cos(f), -np.cos(d)])
    along, down = (
        np.array([np.cos(f), np.sin(f), 0]),
        np.array([np.cos(d) * np.sin(f), -np.cos(d) * np.cos(f), -np.sin(d)]),
    )
    slip = np.cos(r) * along + np.sin(r) * down
    return np.outer(normal, slip) + np.outer(slip, normal)


def as_tensor(m):
    return Tensor(m[0, 0], m[1, 1], m[2, 2], m[0, 1], m[0, 2], m[1, 2])


def mixture(iso, clvd, dc, plane):
    couple = double_couple(*plane)
    axis = np.linalg.eigh(couple)[1][:, 2 if clvd > 0 else 0]
    return as_tensor(
        iso * np.eye(3) + dc * couple + clvd * (3 * np.outer(axis, axis) - np.eye(3)) / 2
    )


def p_pulses(matrix, count=14, flat=False):
    rays = np.random.default_rng(0).normal(size=(count, 3)) * (1, 1, 0 if flat else 1)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    return [Pulse(f"G{n}", "P", ray, ray, ray @ matrix @ ray, 0.02) for n, ray in enumerate(rays)]


@pytest.mark.parametrize(
    ("shares", "plane", "name"),
    [
        ((32.5, -17.4, 50.1), (241.1, 62.2, 95.6), "RE"),
        ((-24, -15.3, 60.8), (234.8, 67, -104.4), "NO"),
        ((40.5, 5.9, 53.7), (251.9, 72.4, 108.9), "RE"),
        ((-32.1, -29.1, 38.8), (271.8, 57.2, -85.4), "NO/IMPL"),
        ((-29, -28.7, 42.4), (227.9, 73.9, -101.9), "NO/IMPL"),
        ((0, 0, 100), (30, 85, 5), "SS"),
        ((-60, -30, 10), (0, 45, -90), "IMPL"),
    ],
)
@pytest.mark.parametrize("scale", [1e3, 1e15])
def test_the_shares_and_classes_of_wojtecki_table_3_come_back(shares, plane, name, scale):
    tensor = Tensor(*np.multiply(mixture(*shares, plane), scale))
    assert decompose(tensor) == pytest.approx(shares, abs=0.1)
    assert classify(tensor) == name


def test_l1_shrugs_off_a_reversed_sensor_and_l2_does_not():
    truth = double_couple(40, 60, -70)
    pulses = p_pulses(truth, 20)
    worst = max(pulses, key=lambda pulse: abs(pulse.moment_nm))
    pulses[pulses.index(worst)] = Pulse("bad", "P", worst.ray, worst.sense, -worst.moment_nm, 0.02)
    l1, l2 = (angle_between(invert(pulses, norm), as_tensor(truth)) for norm in ("l1", "l2"))
    assert l1 < 2
    assert l2 > 8


@pytest.mark.parametrize(
    ("pulses", "words"),
    [
        (p_pulses(np.eye(3), 6), "needs 8"),
        (p_pulses(np.eye(3), flat=True), "do not surround"),
        (p_pulses(np.eye(3) * 1e-3), "lost in the noise"),
    ],
)
def test_data_that_cannot_carry_a_tensor_give_a_reason(pulses, words):
    result = measure_mechanism(pulses)
    assert isinstance(result, Unmeasured)
    assert words in result.reason


def test_least_squares_agrees_with_focimt(field_data):
    folder, pulses = field_data / "focimt", []
    for line in (folder / "example1.txt").read_text().splitlines()[1:]:
        if fields := line.split():
            area, azimuth, incidence, takeoff, speed, distance, density = map(float, fields[3:])
            around, down = np.radians([azimuth, takeoff])
            ray = np.array(
                [np.sin(down) * np.cos(around), np.sin(down) * np.sin(around), np.cos(down)]
            )
            scale = 4 * np.pi * density * speed**3 * distance
            moment_nm = scale * area / np.cos(np.radians(incidence))
            pulses.append(Pulse(fields[0], "P", ray, ray, moment_nm, scale))
    expected = (folder / "expected" / "example1-full.asc").read_text().splitlines()[1].split()
    nn, ne, nd, ee, ed, dd, *shares = map(float, expected[2:11])
    tensor = invert(pulses, "l2")
    assert tensor == pytest.approx((nn, ee, dd, ne, nd, ed), rel=0.01)
    assert decompose(tensor) == pytest.approx(shares, abs=0.3)
