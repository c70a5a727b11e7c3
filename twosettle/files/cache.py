"""Slow results, kept between runs in the user's cache folder. Losing any of it only costs time."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from twosettle import source_code
from twosettle.errors import WriteError
from twosettle.files.atomic import write_file

MOST_BYTES = 200_000_000
_SUFFIX = ".kept"
_DIGEST_BYTES = hashlib.sha256().digest_size
_version_of = cache(version)


class Cached:
    """A place for bytes that depend only on the `inputs`, the package's code and some `libraries`."""

    def __init__(self, inputs: Iterable[object], libraries: Iterable[str]) -> None:
        code, self._file = source_code.package_hash(), None
        if code and (folder := _folder()):
            key = repr((code, list(map(_version_of, libraries)), *inputs)).encode(errors="backslashreplace")
            self._file = folder / f"{hashlib.sha256(key).hexdigest()}{_SUFFIX}"

    def read(self) -> bytes | None:
        """`None` if nothing is there, or if it is damaged."""
        with suppress(OSError):
            if self._file:
                kept = self._file.read_bytes()
                if kept[:_DIGEST_BYTES] == hashlib.sha256(kept[_DIGEST_BYTES:]).digest():
                    return kept[_DIGEST_BYTES:]
        return None

    def write(self, content: bytes) -> None:
        with suppress(OSError, WriteError):
            if self._file:
                write_file(self._file, hashlib.sha256(content).digest() + content)
                _drop_the_oldest(self._file.parent)


def _folder() -> Path | None:
    import platformdirs

    with suppress(RuntimeError, KeyError):  # a user with no home
        folder = os.environ.get("TWOSETTLE_CACHE_DIR", platformdirs.user_cache_dir("twosettle"))
        return Path(folder) if folder and not folder.startswith("~") else None
    return None


def _drop_the_oldest(folder: Path) -> None:
    files, room = {file: file.stat() for file in folder.glob(f"*{_SUFFIX}")}, MOST_BYTES
    for file in sorted(files, key=lambda file: -files[file].st_mtime_ns):
        if (room := room - files[file].st_size) < 0:
            file.unlink()
