"""Hashes of the package's own files, so that nothing cached outlives the code that made it."""

import hashlib
import os
import re
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).parent

_IMPORT = re.compile(r"^\s*from twosettle\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


def _stamp(file: Path) -> tuple[int, int] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


# Taken as the package is imported, and so before any of its other modules is.
_STAMPS = {
    file: _stamp(file)
    for folder, _, names in os.walk(PACKAGE)
    for file in (Path(folder, name) for name in names if name.endswith((".py", ".npz")))
}


def package_hash() -> str | None:
    """Of all code and shipped policies. `None` after an edit that this process may or may not have loaded."""
    return _hash(_STAMPS)


def module_hash(module: str) -> str | None:
    """As `package_hash`, of one module and of all in the package that it imports, at any remove."""
    found: set[Path] = set()
    waiting = _files_of(module.removeprefix("twosettle."))
    while waiting:
        if (file := waiting.pop()) in found:
            continue
        if _stamp(file) != _STAMPS[file]:
            return None
        found.add(file)
        for source, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
            for name in ["", *re.findall(r"\w+", names)]:
                waiting += _files_of(f"{source}.{name}")
    return _hash(found) if found else None


def _files_of(module: str) -> list[Path]:
    place = PACKAGE.joinpath(*module.split("."))
    return [file for file in (place.with_suffix(".py"), place / "__init__.py") if file in _STAMPS]


def _hash(files: Iterable[Path]) -> str | None:
    digest = hashlib.sha256()
    for name, file in sorted((file.relative_to(PACKAGE).as_posix(), file) for file in files):
        if _stamp(file) != _STAMPS[file]:
            return None
        # A checkout on Windows has other line ends, and the same code.
        digest.update(name.encode() + file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
