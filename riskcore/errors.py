"""The errors that riskcore raises on purpose."""


class FitError(ValueError):
    """A model cannot be fitted to this data. The message says why."""


class SettingsError(ValueError):
    """A setting is out of range. The message begins with the setting's name."""


class UnanswerableError(ValueError):
    """A question about a book has no sound answer now. `reason` is a stable code."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason
