"""A node's standing with the site."""

from typing import NamedTuple


class Enrolment(NamedTuple):
    node: str
    identity: str
    """Its user name at the broker; each bundle has a new one."""
    password_hash: str
    stations: tuple[str, ...]
    """Those that it may report."""
    enrolled_ns: int
    revoked_ns: int | None = None

    @property
    def revoked(self) -> bool:
        return self.revoked_ns is not None
