"""The names of factors that the engine makes itself. A tab keeps them apart from any symbol."""

from enum import IntEnum


class Role(IntEnum):
    TICKS = 0  # an ordinary factor
    QUOTE = 1  # the price of something that is valued from other factors
    ONE = 2  # always 1, with no risk
    VOLATILITY = 3  # always 1, with the shocks that its subject's implied volatility may have
    SERIES = 4  # no price; the returns that its contracts share
    IMPLIED = 5  # no model; a term that follows from its subject's own price
    MISSING = 6  # it never has a price, and its note says why


def hidden(role: Role, subject: str = "", note: str = "") -> str:
    return f"\t{role.name}\t{subject}\t{note}"


def is_hidden(name: str) -> bool:
    return name.startswith("\t")


def role_and_subject(name: str) -> tuple[Role, str]:
    if not is_hidden(name):
        return Role.TICKS, name
    _, role, subject, _ = name.split("\t")
    return Role[role], subject


def in_words(name: str) -> str:
    """Its subject, and any note."""
    return ", ".join(filter(None, name.split("\t")[2:])) if is_hidden(name) else name
