"""The systemd unit that runs `serve`."""

import sys
from pathlib import Path

from winze_fleet.workflows.nodes.secure import user_of
from winze_fleet.workflows.site import settings_path
from winze_shared.errors import WinzeError


def serve_unit(folder: Path) -> str:
    """Return a unit for this site, its owner and this installation of Winze."""
    site = settings_path(folder).parent.resolve()
    template = Path(__file__).with_name("winze-serve.service").read_text(encoding="utf-8")
    return template.format(python=_word(sys.executable), site=_word(str(site)), user=user_of(site))


def _word(path: str) -> str:
    if not path.isprintable() or set(path) & set('$"\\'):
        raise WinzeError(f'A unit cannot name {path!r}; use a path without $, " or \\.')
    return '"' + path.replace("%", "%%") + '"'
