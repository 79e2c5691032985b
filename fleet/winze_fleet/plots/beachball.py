"""Beachballs of full moment tensors: lower hemisphere, equal area, north up."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Circle

from winze_fleet.records.results.mechanism import Tensor
from winze_fleet.seismology.tensor import matrix
from winze_shared.arrays import Floats

_PIXELS = 160


def radiation(tensor: Tensor) -> Floats:
    """Return P amplitude over the unit square, north in the last row; positive is outward."""
    east, north = np.meshgrid(*[np.linspace(-1, 1, _PIXELS)] * 2)
    square = np.minimum(east**2 + north**2, 1.5)
    ray = np.stack([north * np.sqrt(2 - square), east * np.sqrt(2 - square), 1 - square])
    amplitude: Floats = np.einsum("iyx,ij,jyx->yx", ray, matrix(tensor), ray)
    return amplitude


def draw_beachball(
    axes: Axes,
    tensor: Tensor,
    centre: tuple[float, float],
    radius: float,
    colour: str,
    zorder: float = 3,
) -> None:
    """Shade the directions in which the first motion is outward."""
    x, y = centre
    rim = Circle(centre, radius, fill=False, edgecolor="black", linewidth=0.7, zorder=zorder + 1e-6)
    axes.add_patch(rim)
    pixels = np.where(radiation(tensor)[..., None] > 0, to_rgba(colour), to_rgba("white"))
    extent = x - radius, x + radius, y - radius, y + radius
    axes.imshow(pixels, origin="lower", extent=extent, zorder=zorder).set_clip_path(rim)
