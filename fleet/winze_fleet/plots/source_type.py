"""Hudson's source-type plot, on which a tensor's place shows its kind whatever its direction."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from winze_fleet.records.results.mechanism import Tensor
from winze_fleet.seismology.mechanism.tensor import eigenvalues, source_type
from winze_shared.arrays import Floats

# Rising eigenvalues, and which way the name is set off. Cracks are in rock of Poisson's ratio 1/4.
_LANDMARKS = {
    "Explosion": ((1, 1, 1), (0, 1)),
    "Implosion": ((-1, -1, -1), (0, -1)),
    "Opening crack": ((1, 1, 3), (-1, 1)),
    "Closing crack": ((-3, -1, -1), (1, -1)),
    "+Dipole": ((0, 0, 1), (-1, 1)),
    "-Dipole": ((-1, 0, 0), (1, -1)),
    "+CLVD": ((-1, -1, 2), (-1, 1)),
    "-CLVD": ((-2, 1, 1), (1, -1)),
    "DC": ((-1, 0, 1), (1, 1)),
}
_CORNERS = ((1, 1, 1), (-1, 1, 1), (-1, -1, -1), (-1, -1, 1), (1, 1, 1))


def draw_net(axes: Axes) -> None:
    """Draw the outline, the landmarks, and lines of equal ISO and of equal CLVD to DC."""
    fine = np.linspace(-1, 1, 201)
    for fixed in np.linspace(-0.75, 0.75, 7):
        for iso, clvd in ((np.full(201, fixed), fine), (fine, np.full(201, fixed))):
            colour = "0.88" if fixed else "0.55"
            axes.plot(*source_type(_values(iso, clvd)).T, color=colour, linewidth=0.6, zorder=1)
    axes.plot(*source_type(np.array(_CORNERS, np.float64)).T, color="black", linewidth=0.9)
    for name, (values, (right, up)) in _LANDMARKS.items():
        u, v = source_type(np.array(values, np.float64))
        axes.plot(u, v, "+", color="black", markersize=7, zorder=4)
        across, upright = ("center", "left", "right")[right], ("", "bottom", "top")[up]
        axes.text(u + 0.02 * right, v + 0.02 * up, name, ha=across, va=upright, size=9, zorder=4)
    axes.set(xlim=(-1.4, 1.4), ylim=(-1.1, 1.1), aspect="equal")
    axes.set_axis_off()


def draw_source_types(
    axes: Axes, tensors: Sequence[Tensor], colour: str, label: str, *, hollow: bool = False
) -> None:
    if tensors:
        u, v = source_type(eigenvalues(np.array(tensors))).T
        many = len(tensors) > 500
        dots = axes.scatter(u, v, s=6 if many else 30, alpha=0.3 if many else 0.75, zorder=3)
        dots.set(facecolor="none" if hollow else colour, edgecolor=colour, rasterized=many)
        dots.set_label(f"{label} ({len(tensors):,})")


def _values(iso: Floats, clvd: Floats) -> Floats:
    """`clvd` is its part of the deviatoric tensor, whose largest eigenvalue is 1 in size."""
    deviatoric = np.stack([np.maximum(clvd, 0) / 2 - 1, -clvd / 2, 1 + np.minimum(clvd, 0) / 2], -1)
    values: Floats = iso[:, None] + (1 - abs(iso))[:, None] * deviatoric
    return values
