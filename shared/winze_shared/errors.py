"""The root of the errors that a user can mend."""


class WinzeError(Exception):
    """A fault in input, settings or surroundings; its one line names the cause and the mend."""


class MessageError(WinzeError):
    """A message that breaks the protocol."""


class SettingsError(WinzeError):
    """A setting that is unknown, out of bounds or at odds with another."""
