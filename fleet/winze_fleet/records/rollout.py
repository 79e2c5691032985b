"""A version of the node settings, and its trials."""

from typing import Literal

from msgspec import Struct

from winze_fleet.records.settings.layers import Layers
from winze_fleet.records.settings.nodes import Rollouts
from winze_shared.messages import Rollout, Status

State = Literal["trying", "released", "stopped", "replaced"]
"""A canary's failure stops a version. One that a newer push overtakes on trial is replaced."""
Outcome = Literal["trying", "passed", "failed", "held"]
"""A node is held when another has failed with its change, after the version's release."""


class Version(Struct, frozen=True, kw_only=True):
    version: int
    layers: Layers
    """With what follows from the network filled in."""
    written: Layers
    """As they stood in `site.toml`."""
    state: State
    terms: Rollouts
    with_canaries: bool
    attempt: int = 0
    restores: int | None = None
    """The version of which a rollback made this copy."""

    def rollout_for(self, node: str) -> Rollout:
        return Rollout(
            version=self.version,
            settings=self.layers.settings_for(node),
            attempt=self.attempt,
            probation_s=self.terms.probation_s,
            patience_s=self.terms.patience_s,
        )


class Past(Struct, frozen=True, kw_only=True):
    """A canary before its trial."""

    status: Status
    reports: int = 0
    span_s: float = 1.0
    """The time in which those reports came."""


class Trial(Struct, frozen=True, kw_only=True):
    change: dict[str, float | None]
    """The keys that change on the node, with their new values."""
    rates_hz: frozenset[float]
    outcome: Outcome = "trying"
    reason: str | None = None
    past: Past
