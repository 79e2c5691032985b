"""The settings as a node stores them."""

from msgspec import Struct
from msgspec.structs import asdict

from winze_shared.messages import Retreat, Rollout


class Probation(Struct, frozen=True, kw_only=True):
    trusted: Rollout
    """What to go back to."""
    ports: frozenset[str]
    """Those that gave samples before the change."""
    starts: int = 0
    """Of the node, since the change."""
    strikes: int = 0
    """How often this attempt at this version has been suspected already."""


class Ban(Struct, frozen=True, kw_only=True):
    """A version that the node has gone back from."""

    retreat: Retreat
    reason: str
    ports: frozenset[str]
    patience_s: float
    strikes: int
    acquitted: bool = False
    """Whether the trouble outlasted the version, which so was not its cause."""
    lifted: bool = False


class Standing(Rollout, frozen=True, kw_only=True):
    """One value, so that it is written whole. A release without probation reads it as a Rollout."""

    probation: Probation | None = None
    ban: Ban | None = None

    @classmethod
    def of(
        cls, rollout: Rollout, probation: Probation | None = None, ban: Ban | None = None
    ) -> "Standing":
        return cls(**asdict(rollout), probation=probation, ban=ban)

    @property
    def rollout(self) -> Rollout:
        return Rollout(**{name: getattr(self, name) for name in Rollout.__struct_fields__})
