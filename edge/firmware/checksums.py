"""The two CRCs, in viper for speed.

binascii.crc32 would allocate, since an RP2040's small integers have 31 bits. So the CRC-32 is
kept in two halves, which also makes it the same on any word size.
"""

from array import array

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typed import ptr8, ptr16


def _crc16_of(byte: int) -> int:
    crc = byte << 8
    for _ in range(8):
        crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return crc


def _crc32_half_of(byte: int, high_half: int) -> int:
    low, high = byte, 0
    for _ in range(8):
        odd = low & 1
        low, high = (low >> 1 | (high & 1) << 15) ^ 0x8320 * odd, high >> 1 ^ 0xEDB8 * odd
    return high if high_half else low


_CRC16 = array("H", [_crc16_of(byte) for byte in range(256)])
_CRC32 = array("H", [_crc32_half_of(byte, half) for half in (0, 1) for byte in range(256)])


@micropython.viper
def crc16(buffer: object, size: int) -> int:
    """Return the converter's CRC: polynomial 0x1021, from 0xFFFF."""
    data = ptr8(buffer)
    table = ptr16(_CRC16)
    crc = 0xFFFF
    for index in range(size):
        crc = (crc & 0xFF) << 8 ^ table[crc >> 8 ^ data[index]]
    return crc


@micropython.viper
def append_crc32(buffer: object, size: int) -> int:
    """Put zlib's CRC-32 after the first `size` bytes, high byte first. Return the new size."""
    data = ptr8(buffer)
    table = ptr16(_CRC32)
    low = 0xFFFF
    high = 0xFFFF
    for index in range(size):
        entry = (low ^ data[index]) & 0xFF
        low = (low >> 8 | (high & 0xFF) << 8) ^ table[entry]
        high = high >> 8 ^ table[256 + entry]
    data[size] = high >> 8 ^ 0xFF
    data[size + 1] = high & 0xFF ^ 0xFF
    data[size + 2] = low >> 8 ^ 0xFF
    data[size + 3] = low & 0xFF ^ 0xFF
    return size + 4
