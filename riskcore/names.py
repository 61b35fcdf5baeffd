"""What can name a symbol, a book or a limit."""

from riskcore.errors import SettingsError

LONGEST_NAME = 64


def is_name(text: str) -> bool:
    return 0 < len(text) <= LONGEST_NAME and text.isprintable() and text == text.strip()


def require_name(setting: str, name: str) -> None:
    if not is_name(name):
        raise SettingsError(
            f"{setting} has the name {name[:80]!r}; a name is 1 to {LONGEST_NAME} printable "
            "characters with no space at either end"
        )
