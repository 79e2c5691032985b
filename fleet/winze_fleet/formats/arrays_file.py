"""Named arrays in NumPy's .npz, with a format number: a site's models and its cached tables."""

import os
import threading
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FORMAT = 1


def write_arrays(path: Path, arrays: Mapping[str, Any], *, compress: bool) -> None:
    """Write so that a power cut leaves the whole file or none."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.{threading.get_ident()}")
    try:
        with draft.open("wb") as stream:
            (np.savez_compressed if compress else np.savez)(stream, format=_FORMAT, **arrays)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_arrays(path: Path, names: tuple[str, ...]) -> list[NDArray[Any]] | None:
    """Return the arrays, or None if the file is missing, damaged or of another format."""
    try:
        with path.open("rb") as stream, np.load(stream) as stored:
            return [stored[name] for name in names] if stored["format"] == _FORMAT else None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
