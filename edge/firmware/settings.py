"""What an installer may change. docs/firmware.md explains each."""

RATE_HZ: int = 2000
GAIN: int = 1
CHANNELS: int = 3
BAUD: int = 921600
