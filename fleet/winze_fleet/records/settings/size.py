"""How events are sized."""

from typing import Annotated, Literal

from msgspec import Meta

from winze_shared.settings import Section, bounded


class Sizing(Section, frozen=True, kw_only=True):
    """How events are sized."""

    recipe: Annotated[
        Literal["standard", "lake-lynn"],
        Meta(description="standard, or lake-lynn for the recipe of Murphy et al."),
    ] = "standard"
    model_error: Annotated[
        float, bounded(0, 2, "Fraction by which density, gains and sites may put all moments off")
    ] = 0.15
    q_error: Annotated[float, bounded(0, 2, "Fraction by which rock.qp and rock.qs may be off")] = (
        0.25
    )
    ml_intercept: Annotated[float, bounded(-10, 10, "a in log10 E = a + b ML, E in J")] = 1.8
    ml_slope: Annotated[float, bounded(0.5, 5, "b in log10 E = a + b ML")] = 1.9
