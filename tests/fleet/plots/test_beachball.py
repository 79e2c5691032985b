import numpy as np
import pytest

from winze_fleet.plots.beachball import radiation
from winze_fleet.records.results.mechanism import Tensor


def signs(tensor):
    """Return the first motion in the middle, to the north, the east and the north-east."""
    grid = np.sign(radiation(tensor))
    middle, edge = len(grid) // 2, len(grid) * 5 // 6
    return grid[middle, middle], grid[-3, middle], grid[middle, -3], grid[edge, edge]


@pytest.mark.parametrize("scale", [1e3, 1e15])
def test_an_explosion_is_shaded_all_over(scale):
    assert signs(Tensor(scale, scale, scale, 0, 0, 0)) == (1, 1, 1, 1)


def test_a_thrust_is_shaded_in_the_middle_and_clear_along_its_shortening():
    assert signs(Tensor(-1, 0.1, 0.9, 0, 0, 0))[:3] == (1, -1, 1)


def test_left_lateral_slip_on_a_north_south_fault_shades_the_north_east():
    assert signs(Tensor(0, 0, 0, 1, 0, 0))[3] == 1


def test_it_is_the_lower_hemisphere():
    # This tensor pushes outward along a ray that goes north and down.
    assert signs(Tensor(0, 0, 0, 0, 1, 0))[3] == 1
