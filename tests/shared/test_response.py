import numpy as np
import pytest
from scipy import signal

from winze_shared.response import geophone_gain, ground_velocity


def test_the_displacement_response_has_slope_three_below_the_natural_frequency_and_one_above():
    frequency = np.array([0.1, 0.2, 100, 200])
    level = np.log2(frequency * geophone_gain(frequency, 4.5, 0.7))
    assert [level[1] - level[0], level[3] - level[2]] == pytest.approx([3, 1], abs=0.01)


def test_a_pulse_through_scipys_model_of_a_geophone_is_recovered():
    time_s, natural = np.arange(400) / 2000, 2 * np.pi * 14
    pulse = np.exp(-(((time_s - 0.05) / 0.01) ** 2))
    _, output, _ = signal.lsim(([1, 0, 0], [1, 1.2 * natural, natural**2]), pulse, time_s)
    assert np.abs(output - pulse).max() > 0.5
    np.testing.assert_allclose(ground_velocity(output, 2000, 14, 0.6), pulse, atol=0.01)
