"""Little-endian signed samples of one to four bytes."""

import numpy as np
from numpy.typing import NDArray


def widen(data: bytes, width: int) -> NDArray[np.int32]:
    """Return the samples as 32-bit integers.

    >>> widen(bytes.fromhex("010000 ffffff 000080"), 3).tolist()
    [1, -1, -8388608]
    """
    wide = np.zeros((len(data) // width, 4), np.uint8)
    wide[:, 4 - width :] = np.frombuffer(data, np.uint8).reshape(-1, width)
    samples: NDArray[np.int32] = wide.view("<i4")[:, 0] >> 8 * (4 - width)
    return samples
