"""The package's exceptions and warnings."""


class RFInvertError(Exception):
    """A problem that the user can fix. The message is one line and names the cause."""


class InputError(RFInvertError, ValueError):
    """A file, trace or array cannot be used."""


class SettingsError(RFInvertError, ValueError):
    """An option has an impossible value."""


class RFInvertWarning(UserWarning):
    """Something was left out or assumed."""
