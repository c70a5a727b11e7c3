"""Reading a TOML file into a checked model, with errors that name the key and what is allowed."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from twosettle.errors import InputError


class Settings(BaseModel):
    """Base of everything that users write in TOML: immutable, and unknown keys are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


Model = TypeVar("Model", bound=Settings)


def read_toml(path: Path, *, newest_format: int) -> dict[str, Any]:
    """The file's keys, less `format`, which is checked here. A file without one is in format 1."""
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Write each setting as key = value.") from error
    version = table.pop("format", 1)
    if version not in range(1, newest_format + 1):
        raise InputError(
            f"{path} has format = {version!r}, and this twosettle reads up to format {newest_format}. "
            "Upgrade twosettle."
        )
    return table


def checked(model: type[Model], table: Mapping[str, Any], source: object) -> Model:
    """Build `model` from `table`. `source` says in the error where the values came from."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        faults = (f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
        raise InputError(f"{source}: {'; '.join(faults)}") from None
