"""A text file as blocks of whole lines in UTF-8, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator

from monitor.files.advice import option
from monitor.files.options import UnreadableError
from monitor.files.tables.headings import is_familiar
from monitor.files.tables.table import Opener

_BLOCK = 2**20
_START = 2**20
_LONGEST_LINE = 64 * 2**20  # an array of JSON ticks may be one line
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = "cp1252"
_OTHER_SCRIPTS = ("cp932", "gb18030", "cp949", "cp950", "cp1251")


class Text:
    def __init__(self, opener: Opener, encoding: str | None) -> None:
        self._opener = opener
        with opener() as stream:
            start = stream.read(_START)
        marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        self.encoding = marked or encoding or _guess(start)
        self.guessed = not (marked or encoding) and self.encoding == _LEGACY
        self.start = next(self.blocks(_START), b"").decode()
        if "\0" in self.start[:4096]:
            raise UnreadableError("not a text file; save it as CSV in UTF-8")
        if not self.start.strip():
            raise UnreadableError("the file is empty")

    def blocks(self, size: int = _BLOCK) -> Iterator[bytes]:
        decoder, rest, first = codecs.getincrementaldecoder(self.encoding)(), b"", True
        with self._opener() as stream:
            while True:
                raw = stream.read(size)
                data = rest + self._as_utf8(decoder, raw)
                if first:
                    data, first = data.removeprefix(codecs.BOM_UTF8), False
                whole = len(raw) < size and not stream.read(1)
                cut = len(data) if whole else max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
                block, rest = data[:cut], data[cut:]
                if len(rest) > _LONGEST_LINE:
                    raise UnreadableError(f"a line is longer than {_LONGEST_LINE >> 20} MiB")
                if whole:
                    block += self._as_utf8(decoder, b"")
                if b"\r" in block:
                    block = (
                        block.replace(b"\r\r\n", b"\n")
                        .replace(b"\r\n", b"\n")
                        .replace(b"\r", b"\n")
                    )
                if block:
                    yield block.rstrip(b"\x1a\0") if whole else block
                if whole:
                    return

    def _as_utf8(self, decoder: codecs.IncrementalDecoder, raw: bytes) -> bytes:
        if self.encoding == "utf-8" and raw.isascii() and not decoder.getstate()[0]:
            return raw
        try:
            return decoder.decode(raw, final=not raw).encode()
        except UnicodeError:
            raise UnreadableError(
                f"the text is not {self.encoding}; name its encoding with {option('encoding')}"
            ) from None


def _guess(start: bytes) -> str:
    pairs = len(start[:2000]) // 2
    for name, zeros in (("utf-16-le", start[1:2000:2]), ("utf-16-be", start[0:2000:2])):
        if pairs and zeros.count(0) > 0.8 * pairs:
            return name
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return _by_headings(start[:8192])
    return "utf-8"


def _by_headings(start: bytes) -> str:
    """In a wrong code page, no two headings come out as words that the reader knows."""
    counts = {}
    for name in _OTHER_SCRIPTS:
        cells = set(re.split(r'[,;|\t\r\n"]+', start.decode(name, "replace")))
        counts[name] = sum(is_familiar(cell) for cell in cells if not re.search("[A-Za-z]", cell))
    best = max(counts, key=counts.__getitem__)
    return best if counts[best] > 1 else _LEGACY
