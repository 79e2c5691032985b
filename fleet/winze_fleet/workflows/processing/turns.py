"""Taking turns to change the catalogue."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from winze_fleet.workflows.site import Site, held


@contextmanager
def turn(site: Site) -> Iterator[None]:
    """Hold the right to process. Whoever waits for it is next."""
    with ExitStack() as stack:
        with held(site.folder, "queue", wait=True):
            stack.enter_context(held(site.folder, "process", wait=True))
        yield
