"""Hashes of all that a job's result depends on, so that a kept result is used only while it is true."""

import ast
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from functools import cache
from pathlib import Path

from twosettle.agents import AgentSpec

_PACKAGE = Path(__file__).parents[2]
_PARTS_THAT_DECIDE = ("market", "forecasting", "envs", "agents", "train", "evaluate")


def hash_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()


@cache
def package_hash() -> str:
    """The version does not rise with each edit of a checkout, and this does."""
    files = sorted(file for part in _PARTS_THAT_DECIDE for file in (_PACKAGE / part).rglob("*"))
    return hash_of([_content_hash(file) for file in files if "__pycache__" not in file.parts])


def agent_hash(spec: AgentSpec) -> str:
    """The whole spec, the user's modules that it imports, and files that its options name."""
    named = [Path(value) for value in spec.options.values() if isinstance(value, str | Path)]
    files = [*sorted(_own_modules(spec.target.rpartition(":")[0])), *named]
    return hash_of([getattr(spec, field.name) for field in fields(spec)], list(map(_content_hash, files)))


def _content_hash(file: Path) -> str | None:
    with suppress(OSError, ValueError):
        if file.is_file():
            with file.open("rb") as content:
                return hashlib.file_digest(content, "sha256").hexdigest()
    return None


def _own_modules(place: str) -> set[Path]:
    """The agent's file or module, and all that it imports from the same folder, found without running it."""
    if place.startswith("twosettle."):
        return set()
    if place.endswith(".py"):
        root, waiting = Path(place).parent, [Path(place)]
    else:
        folders = (Path(folder) for folder in (*sys.path, "."))
        root = next((folder for folder in folders if any(_files_of(place, folder))), Path())
        waiting = list(_files_of(place, root))
    found: set[Path] = set()
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            # What lies beside an installed agent is every other library.
            waiting += [] if root.name == "site-packages" else _imported_by(file, root)
    return found


def _imported_by(file: Path, root: Path) -> Iterator[Path]:
    with suppress(OSError, SyntaxError, ValueError, IndexError):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module, level = getattr(node, "module", None) or "", getattr(node, "level", 0)
                for alias in node.names:
                    yield from _files_of(f"{module}.{alias.name}", file.parents[level - 1] if level else root)


def _files_of(module: str, folder: Path) -> Iterator[Path]:
    """The files that `import a.b.c` would run, if it looked in `folder`."""
    for part in filter(None, module.split(".")):
        yield from filter(Path.is_file, (folder / f"{part}.py", folder / part / "__init__.py"))
        folder /= part
