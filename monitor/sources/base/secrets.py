"""Secrets come from the environment, and are taken out of every text that leaves a source."""

import base64
import json
import os
import re
from typing import Any
from urllib.parse import quote, quote_plus

from riskcore.errors import SettingsError

_REFERENCE = re.compile(r"\$\{(\w+)\}")
_SHORTEST = 4  # characters; to hide less would garble the text, and keep nothing secret
# What a URL may carry besides its place, whether or not it came from the environment.
_LOGIN = re.compile(r"(?<=://)[^/\s'\"]+@")
_QUERY = re.compile(r"(://[^\s?'\"]{1,2000})\?[^\s'\"]+")


class Secrets:
    def __init__(self) -> None:
        self._names: dict[str, str] = {}  # by each spelling of a value

    def read(self, name: str) -> str | None:
        if value := os.environ.get(name):
            self.note(value, name)
        return value or None

    def note(self, value: str, name: str) -> None:
        if len(value := value.strip()) >= _SHORTEST:
            raw = os.fsencode(value)
            spellings = (value, quote(raw), quote(raw, safe=""), quote_plus(raw), repr(value)[1:-1])
            encoded = json.dumps(value)[1:-1], base64.b64encode(raw).decode()
            self._names |= dict.fromkeys([*spellings, *encoded, value.replace("/", "\\/")], name)

    def expanded(self, value: Any, key: str = "") -> Any:
        """With each `${NAME}` replaced, at any depth."""

        def look_up(reference: re.Match[str]) -> str:
            if (found := self.read(reference[1])) is None:
                raise SettingsError(f"{key} needs the environment variable {reference[1]}")
            return found

        if isinstance(value, dict):
            return {name: self.expanded(each, key or name) for name, each in value.items()}
        if isinstance(value, list):
            return [self.expanded(each, key) for each in value]
        return _REFERENCE.sub(look_up, value) if isinstance(value, str) else value

    def hidden(self, text: str) -> str:
        """Cut a text short only afterwards, or part of a secret would stay."""
        for value in sorted(self._names, key=len, reverse=True):
            text = text.replace(value, f"${{{self._names[value]}}}")
        return _QUERY.sub(r"\1", _LOGIN.sub("", text)) if "://" in text else text
