"""The folder in which a node keeps its state."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from winze_shared.errors import WinzeError


def default_folder(node: str) -> Path:
    state = Path(os.environ.get("XDG_STATE_HOME", ""))
    # The XDG specification has a relative path ignored.
    return (
        (state if state.is_absolute() else Path.home() / ".local/state") / "winze" / f"node-{node}"
    )


@contextlib.contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Make the folder and keep other nodes out. The claim never outlives the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise WinzeError(f"{folder} cannot hold data: {error.strerror}; change --data.") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise WinzeError(f"Another node is using {folder}; stop it or change --data.") from None
        yield
    finally:
        os.close(descriptor)
