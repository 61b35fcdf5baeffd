"""The tokens that a monitor takes, and whose each is. No message here may quote a secret."""

import hashlib
import hmac
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from monitor.errors import InputError
from monitor.schemas import Caller
from monitor.web.roles import ROLES

ANONYMOUS = Caller("anonymous", "risk_manager")  # whoever calls a monitor that has no tokens

_FULL = Caller("TAILWATCH_TOKEN", "risk_manager")
_READ_ONLY = Caller("TAILWATCH_READ_TOKEN", "viewer")
_NAMED = "TAILWATCH_TOKENS"
_NAME = re.compile(r"[\w.@-]{1,64}")
_RESERVED = (ANONYMOUS.name, _FULL.name, _READ_ONLY.name, "monitor", "configuration")


@dataclass(frozen=True, slots=True)
class Tokens:
    full: str | None = field(default=None, repr=False)
    read_only: str | None = field(default=None, repr=False)
    named: Mapping[str, Caller] = field(default_factory=dict, repr=False)  # by their secrets

    @property
    def required(self) -> bool:
        return bool(self.full or self.named)

    def owner_of(self, given: str) -> Caller | None:
        """It takes as long whichever token matches, and however nearly."""
        theirs, found = _digest(given), None
        for secret, caller in (self.read_only, _READ_ONLY), (self.full, _FULL), *self.named.items():
            if secret and hmac.compare_digest(_digest(secret), theirs):
                found = caller
        return found


def read_tokens(environment: Mapping[str, str]) -> Tokens:
    full, read_only = (environment.get(e.name, "").strip() or None for e in (_FULL, _READ_ONLY))
    named: dict[str, Caller] = {}
    entries = (each.strip() for each in re.split(r"[,\n]", environment.get(_NAMED, "")))
    for number, entry in enumerate(filter(None, entries), 1):
        where = f"entry {number} of {_NAMED}"
        secret, caller = _parse(entry, where)
        if other := Tokens(full, read_only, named).owner_of(secret):
            raise InputError(f"{where} has the same secret as {other.name}; give each its own")
        if any(each.name == caller.name for each in named.values()):
            raise InputError(f"{where} repeats the name {caller.name}; give each its own")
        named[secret] = caller
    if read_only and (full == read_only or not (full or named)):
        raise InputError("TAILWATCH_READ_TOKEN needs a TAILWATCH_TOKEN that differs from it")
    return Tokens(full, read_only, named)


def _parse(entry: str, where: str) -> tuple[str, Caller]:
    parts = [each.strip() for each in entry.split(":", 2)]
    if len(parts) < 3 or not all(parts):
        raise InputError(f"{where} is not NAME:ROLE:SECRET; a secret cannot hold a comma")
    name, written, secret = parts
    if not _NAME.fullmatch(name):
        raise InputError(f"{where} has a name that is not 1 to 64 letters, digits and ._@-")
    if name in _RESERVED:
        raise InputError(f"{where} is named {name}, which the audit uses itself; choose another")
    if (role := next((each for each in ROLES if each == written), None)) is None:
        raise InputError(f"{where} has an unknown role; choose from {', '.join(ROLES)}")
    if not secret.isprintable() or " " in secret:
        raise InputError(f"{where} has white space in its secret; put commas between entries")
    return secret, Caller(name, role)


def _digest(secret: str) -> bytes:
    return hashlib.sha256(secret.strip().encode(errors="surrogateescape")).digest()
