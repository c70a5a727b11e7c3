"""Writing files and folders so that a reader finds the old content or the new, never a part."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from twosettle.errors import InputError


def write_file(path: Path, content: str | bytes) -> None:
    """Replace `path` in one step, creating its folder if need be."""
    draft = _draft_beside(path)
    with _explaining_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def creating_folder(path: Path) -> Iterator[Path]:
    """Yield an empty draft folder, which becomes the new folder `path` if the block succeeds."""
    path = path.resolve()
    draft = _draft_beside(path)
    with _explaining_failure(path):
        draft.mkdir(parents=True)
        try:
            yield draft
            draft.rename(path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _draft_beside(path: Path) -> Path:
    return path.parent / f".{path.name}.{uuid.uuid4().hex[:8]}.draft"


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place, or make room there."
        ) from error
