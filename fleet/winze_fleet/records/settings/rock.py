"""The rock, and the model of its velocities."""

from typing import Annotated

from winze_shared.messages import Phase
from winze_shared.settings import Section, bounded


class Rock(Section, frozen=True, kw_only=True):
    vp: Annotated[float, bounded(200, 15_000, "P velocity, m/s")]
    vs: Annotated[float, bounded(100, 10_000, "S velocity, m/s")]
    density: Annotated[float, bounded(500, 10_000, "Density, kg/m3")] = 2700.0
    qp: Annotated[float, bounded(5, 1e6, "Quality factor of P")] = 200.0
    qs: Annotated[float, bounded(5, 1e6, "Quality factor of S")] = 100.0
    velocity_error: Annotated[
        float, bounded(1e-4, 0.3, "Least standard error of a velocity, as a fraction of it")
    ] = 0.005

    def __post_init__(self) -> None:
        # Below the root of 4/3 the bulk modulus would be negative.
        if self.vp < 1.155 * self.vs:
            raise ValueError(f"vp ({self.vp:g}) must be at least 1.155 times vs ({self.vs:g})")

    def speed_and_quality(self, phase: Phase) -> tuple[float, float]:
        return (self.vp, self.qp) if phase == "P" else (self.vs, self.qs)


class Velocity(Section, frozen=True, kw_only=True):
    """How velocities differ from the uniform rock."""
