"""Digitizers' wire protocols. A module here that defines `PROTOCOL` is found by its name."""

import importlib
import pkgutil

from winze_edge.digitizers.interface import WireProtocol
from winze_shared.errors import WinzeError


def find_protocol(name: str) -> WireProtocol:
    known = sorted(m.name for m in pkgutil.iter_modules(__path__) if m.name != "interface")
    if name.lower() not in known:
        raise WinzeError(f"{name!r} is not a digitizer protocol; choose from {', '.join(known)}.")
    protocol: WireProtocol = importlib.import_module(f"{__name__}.{name.lower()}").PROTOCOL
    return protocol
