"""The errors that riskcore raises on purpose."""


class FitError(ValueError):
    """A model cannot be fitted to this data. The message says why."""


class SettingsError(ValueError):
    """A setting is out of range. The message begins with the setting's name."""
