"""The release folders, and their files: plain values only, so that no product code reads them."""

import lzma
from pathlib import Path

import msgspec

RELEASES = sorted(each for each in (Path(__file__).parent / "releases").glob("*") if each.is_dir())


def write(path, value):
    """As JSON or MessagePack, whichever the name says, in xz."""
    path.write_bytes(lzma.compress(_codec(path).encode(value)))


def read(path):
    return _codec(path).decode(lzma.decompress(path.read_bytes()))


def _codec(path):
    return {".json": msgspec.json, ".msgpack": msgspec.msgpack}[path.suffixes[-2]]
