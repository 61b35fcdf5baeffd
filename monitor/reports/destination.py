"""Where a report goes: checked before the work, and replaced whole or not at all."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from monitor.errors import InputError, RunError


def check_report_path(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a path that cannot be written, or that is one of the inputs."""
    try:
        target = Path(os.path.realpath(path))
        if path.exists():
            if not path.is_file():
                raise InputError(f"cannot write {path}: it is not a regular file")
            if any(each.exists() and path.samefile(each) for each in inputs):
                raise InputError(f"--report would overwrite the input {path}")
            path.open("ab").close()
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_atomically(path: Path, parts: Iterable[str]) -> None:
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".tailwatch-{secrets.token_hex(8)}.tmp")
    try:
        try:
            with draft.open("x", encoding="utf-8", errors="replace") as file:
                if target.exists():
                    shutil.copymode(target, draft)
                file.writelines(parts)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror or error}") from None
