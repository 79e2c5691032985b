"""The settings' rows."""

from collections.abc import Iterator, Mapping

import msgspec

from winze_fleet.formats.site_file import ANY_NAME, keys
from winze_fleet.store import rollouts
from winze_fleet.workflows.rollout import node_settings
from winze_fleet.workflows.rows.row import Row
from winze_fleet.workflows.site import Site


def setting_rows(site: Site) -> list[Row]:
    """Return every setting; one that follows from the network is shown as it works out."""
    search = msgspec.structs.replace(
        site.settings.search,
        margin_m=site.settings.search.margin_m or round(site.network().width_m),
    )
    picker = node_settings(site).picker
    tree = msgspec.structs.replace(site.settings, picker=picker, search=search)
    return [
        {"key": name, "value": value, "meaning": key.meaning}
        for key in keys().values()
        for name, value in _values(tree, key.name.split("."))
        if name != "format"
    ]


def _values(branch: object, parts: list[str], path: str = "") -> Iterator[tuple[str, object]]:
    """Yield a key's value, once for each of the user's names that it stands for."""
    if not parts:
        yield path[1:], branch
    elif parts[0] == ANY_NAME and isinstance(branch, Mapping) and branch:
        for name, twig in branch.items():
            yield from _values(twig, parts[1:], f"{path}.{name}")
    else:
        yield from _values(getattr(branch, parts[0], None), parts[1:], f"{path}.{parts[0]}")


def is_pushed(site: Site) -> bool:
    rollout = rollouts.latest_rollout(site.db)
    return rollout is None or rollout.settings == node_settings(site)
