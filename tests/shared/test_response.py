import numpy as np
import pytest
from scipy import signal

from winze_shared.response import Response

RATE = 4000
TIME_S = np.arange(2000) / RATE
PULSE = np.gradient(np.exp(-(((TIME_S - 0.1) / 0.005) ** 2)))
LOW, HIGH = 2 * np.pi * 14, 2 * np.pi * 300
SENSORS = [
    (Response(gain=3, natural_hz=14, damping=0.6), [3, 0, 0], [1, 1.2 * LOW, LOW**2]),
    (
        Response(kind="accelerometer", gain=3, natural_hz=300, damping=0.6),
        [3 * HIGH**2, 0],
        [1, 1.2 * HIGH, HIGH**2],
    ),
]


def test_the_displacement_response_has_slope_three_below_the_natural_frequency_and_one_above():
    frequency = np.array([0.1, 0.2, 100, 200])
    level = np.log2(frequency * abs(Response(gain=1, natural_hz=4.5, damping=0.7).at(frequency)))
    assert [level[1] - level[0], level[3] - level[2]] == pytest.approx([3, 1], abs=0.01)


def test_the_papers_equation_three():
    w, w0, wc = 2 * np.pi * np.array([1, 4.5, 50, 400]), 2 * np.pi * 4.5, 2 * np.pi * 250
    theirs = 7 * w**2 / np.hypot(w0**2 - w**2, 1.4 * w0 * w) / (1 + (w / wc) ** 3)
    ours = Response(gain=7, natural_hz=4.5, damping=0.7, lowpass_hz=250).at(w / 2 / np.pi)
    np.testing.assert_allclose(abs(ours), theirs)


@pytest.mark.parametrize("poles", [1, 2, 5, 8])
def test_the_low_pass_and_its_delay_are_scipys_butterworth(poles):
    w, theirs = signal.freqs(*signal.butter(poles, HIGH, analog=True), [1, 500, 2000, 6000])
    response = Response(gain=1, lowpass_hz=300, lowpass_poles=poles)
    np.testing.assert_allclose(response.at(w / 2 / np.pi), theirs)
    assert response.delay_s == pytest.approx(-np.angle(theirs[0]), rel=1e-4)


@pytest.mark.parametrize(("response", "zeros", "poles"), SENSORS)
def test_a_pulse_through_scipys_model_of_a_sensor_is_recovered(response, zeros, poles):
    _, counts, _ = signal.lsim((zeros, poles), PULSE, TIME_S)
    within = 0.03 * PULSE.max()
    assert np.abs(counts / 3 - PULSE).max() > 10 * within
    np.testing.assert_allclose(response.pulse_velocity(counts, RATE), PULSE, atol=within)
    np.testing.assert_allclose(response.record_velocity(counts, RATE, 1), PULSE, atol=within)


def test_a_long_record_has_its_low_pass_undone():
    _, counts, _ = signal.lsim(signal.butter(2, 2 * np.pi * 80, analog=True), PULSE, TIME_S)
    restored = Response(gain=1, lowpass_hz=80, lowpass_poles=2).record_velocity(counts, RATE, 1)
    np.testing.assert_allclose(restored, PULSE, atol=0.02 * PULSE.max())
