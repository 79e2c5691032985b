"""Settings for some nodes only, and how a version is tried out."""

from typing import TYPE_CHECKING, Annotated

import msgspec
from msgspec import Meta

from winze_shared.messages import PATIENCE_S, PROBATION_S
from winze_shared.settings import PickerSettings, Section, TriggerSettings, bounded


def _patch(section: type[Section]) -> type[msgspec.Struct]:
    """Return a section with the same keys and bounds, each unset unless it is given."""
    fields = [(one.name, one.type | None, None) for one in msgspec.structs.fields(section)]
    name = section.__name__.replace("Settings", "Patch")
    return msgspec.defstruct(name, fields, bases=(Section,), module=__name__, kw_only=True)


if TYPE_CHECKING:
    TriggerPatch = Section
    PickerPatch = Section
else:
    TriggerPatch, PickerPatch = _patch(TriggerSettings), _patch(PickerSettings)


class Override(Section, frozen=True, kw_only=True):
    """Settings of one node."""

    trigger: TriggerPatch = TriggerPatch()
    picker: PickerPatch = PickerPatch()


class Group(Override, frozen=True, kw_only=True):
    """Settings that several nodes share."""

    nodes: Annotated[tuple[str, ...], Meta(description="The nodes in the group")] = ()
    priority: Annotated[
        int, bounded(-1000, 1000, "Where a node's groups disagree, the higher wins")
    ] = 0


class Rollouts(Section, frozen=True, kw_only=True):
    """How a version is tried out."""

    canaries: Annotated[
        tuple[str, ...], Meta(description="Nodes that try a version first; others are added")
    ] = ()
    watch_s: Annotated[
        float, bounded(0, 86_400, "How long a canary is watched, up to its next heartbeat")
    ] = 1.5
    probation_s: Annotated[
        float, bounded(0, 86_400, "How long a node may still go back by itself; 0, never")
    ] = PROBATION_S
    patience_s: Annotated[
        float, bounded(1, 3600, "How long it may lack its broker or digitizer meanwhile")
    ] = PATIENCE_S
