"""Hashes of all that a job's result depends on, so that a kept result is used only while it is true."""

import ast
import hashlib
import os
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from glob import escape, iglob
from itertools import islice
from pathlib import Path

from twosettle.agents import AgentSpec

MOST_FILES = 20_000
"""An agent whose options name more is taken as changed every time."""


def hash_of(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()


def libraries_hash() -> str:
    """The folder that records a library is named by its version, and much quicker to list than to read."""
    records = (record.name for folder in sys.path for record in Path(folder).glob("*.*-info"))
    return hash_of(sys.version_info[:2], sorted(set(records)))


def agent_hash(spec: AgentSpec, results_folder: Path | None = None) -> str:
    """The whole spec, the user's modules that it imports, and the files and folders that its options name."""
    place = spec.target.rpartition(":")[0]
    roots = [Path(), Path(place).parent] if place.endswith(".py") else [Path()]
    texts = list(_texts_within(spec.options))
    named = list(
        islice(
            (f for root in roots for text in texts for f in _files_named(text, root, results_folder)),
            MOST_FILES,
        )
    )
    if len(named) == MOST_FILES:
        return uuid.uuid4().hex
    modules = [_content_hash(file) for file in sorted(_own_modules(place, spec.source))]
    contents = [(label, content) for label, file in named if (content := _content_hash(file))]
    return hash_of([getattr(spec, field.name) for field in fields(spec)], modules, sorted(set(contents)))


def _content_hash(file: Path) -> str | None:
    """`None` for an empty file too: locks and markers come and go, and hold nothing to decide on."""
    with suppress(OSError, ValueError):
        if file.is_file() and file.stat().st_size:
            with file.open("rb") as content:
                return hashlib.file_digest(content, "sha256").hexdigest()
    return None


def _texts_within(value: object) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield from filter(None, [os.path.expanduser(os.fspath(value))])  # noqa: PTH111  (never raises)
    elif isinstance(value, Mapping | list | tuple | set):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_within(item)


def _files_named(text: str, root: Path, results_folder: Path | None) -> Iterator[tuple[str, Path]]:
    """A file, all in a folder, the matches of a pattern, or a name that a library adds a suffix to."""
    left_out = results_folder.resolve() if results_folder else None
    with suppress(OSError, ValueError):
        for pattern in dict.fromkeys([escape(text), f"{escape(text)}.*", text]):
            for match in iglob(pattern, root_dir=root, recursive=True):  # noqa: PTH207  (takes absolute paths)
                yield match, root / match
                for folder, inner, names in os.walk(root / match, followlinks=True):
                    if Path(folder).name in ("__pycache__", ".git") or Path(folder).resolve() == left_out:
                        inner.clear()
                        continue
                    yield from (
                        (os.path.relpath(Path(folder, name), root / match), Path(folder, name))
                        for name in names
                    )


def _own_modules(place: str, source: bytes | None) -> set[Path]:
    """The agent's module, and all that it or its file imports from its folder, found without running it."""
    if place.startswith("twosettle."):
        return set()
    if place.endswith(".py"):
        root = Path(place).parent
        waiting = list(_imported_by(Path(place), root, source))
    else:
        folders = (Path(folder) for folder in (".", *sys.path))
        root = next((folder for folder in folders if any(_files_of(place, folder))), Path())
        waiting = list(_files_of(place, root))
    found: set[Path] = set()
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            # What lies beside an installed agent is every other library.
            waiting += [] if root.name == "site-packages" else _imported_by(file, root)
    return found


def _imported_by(file: Path, root: Path, source: bytes | None = None) -> Iterator[Path]:
    with suppress(OSError, SyntaxError, ValueError, IndexError):
        for node in ast.walk(ast.parse(file.read_bytes() if source is None else source)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module, level = getattr(node, "module", None) or "", getattr(node, "level", 0)
                for alias in node.names:
                    yield from _files_of(f"{module}.{alias.name}", file.parents[level - 1] if level else root)


def _files_of(module: str, folder: Path) -> Iterator[Path]:
    """The files that `import a.b.c` would run, if it looked in `folder`."""
    for part in filter(None, module.split(".")):
        yield from filter(Path.is_file, (folder / f"{part}.py", folder / part / "__init__.py"))
        folder /= part
