"""Reading TOML into a checked model, with errors that say what is allowed."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from twosettle.errors import InputError, did_you_mean
from twosettle.files.decoding import KEEP_UNDECODED, marked_encoding, mended
from twosettle.files.formats import require_readable

MAX_TOML_BYTES = 10_000_000

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


class Settings(BaseModel):
    """Base of everything that users write in TOML: immutable, and unknown keys are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


Model = TypeVar("Model", bound=Settings)


def read_toml(path: Path, *, newest_format: int) -> dict[str, Any]:
    """The file's keys, less `format`, which is checked here. A file without one is in format 1."""
    table = _parsed(_text_of(path), path)
    version = table.pop("format", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: format = {version!r} is not allowed. Write format = {newest_format}.")
    require_readable(path, version, newest_format)
    return table


def checked(model: type[Model], table: Mapping[str, Any], source: object) -> Model:
    """Build `model` from `table`. `source` says in the error where the values came from."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        faults = dict.fromkeys(f"{source}: {_explained(fault, model)}" for fault in error.errors())
        raise InputError("\n".join(faults)) from None


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_TOML_BYTES + 1)
        if len(content) > MAX_TOML_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_TOML_BYTES:,} bytes. Give a settings file.")
        text = content.decode(marked_encoding(content) or "utf-8", KEEP_UNDECODED)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not readable text. Save it as UTF-8.") from error
    return unicodedata.normalize("NFC", mended(re.sub("\r\n?", "\n", text), path))


def _parsed(text: str, path: Path) -> dict[str, Any]:
    # Text copied from a web page brings no-break spaces and a code fence with it.
    text = re.sub(r"(?m)^```\w*$", "", text.replace("\N{NO-BREAK SPACE}", " "))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} nests its values too deeply. Write each setting as key = value.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        number = min(int(place[1]), len(lines)) if place else len(lines)
        line = lines[number - 1].strip()
        reason = str(error).partition(" (at ")[0]
        raise InputError(
            f"{path}, line {number}: {line[:80]!r} is not valid TOML ({reason}). {_syntax_cure(line, reason)}"
        ) from None


def _syntax_cure(line: str, reason: str) -> str:
    if "overwrite" in reason or "twice" in reason:
        return "Give each key once."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers with a decimal point, as in 0.5."
    if "\\" in line:
        return "Put a path with backslashes in single quotes."
    return 'Write each setting as key = value, with text in straight quotes, as in name = "mine".'


def _explained(fault: ErrorDetails, model: type[BaseModel]) -> str:
    owner, place = _owner(model, fault["loc"])
    key, name = ".".join(map(str, place)), str(place[-1]) if place else ""
    keys = [field.alias or known for known, field in owner.model_fields.items()]
    if fault["type"] == "extra_forbidden":
        return f"there is no key {key!r}.{did_you_mean(name, keys)} The keys are {', '.join(keys)}."
    if fault["type"] == "missing":
        return f"the key {key!r} is missing. Add a line {name} = ..."
    reason = fault["msg"].removeprefix("Value error, ").removesuffix(".")
    if not place:
        return f"{reason}."
    reason = re.sub(r"dictionary( or instance of \w+)?", "table", reason).replace("valid tuple", "valid list")
    reason = reason.replace("Input should", "it must").replace("a valid string", "text in quotes")
    reason = reason.replace("a valid boolean", "true or false")
    limits = owner.model_fields[name].metadata if name in owner.model_fields else []
    bounds = [
        f"{words} {getattr(limit, bound):g}"
        for limit in limits
        for bound, words in _BOUNDS.items()
        if getattr(limit, bound, None) is not None
    ]
    if bounds:
        kind = "a whole number" if owner.model_fields[name].annotation in (int, int | None) else "a number"
        if not fault["type"].startswith("value_error"):
            reason = f"it must be {kind}, {' and '.join(bounds)}"
        if any(getattr(limit, "allow_inf_nan", False) for limit in limits):
            reason += ", or inf for no limit"
        if isinstance(fault["input"], str) and re.fullmatch(r"[-+\d.e ]+|inf", fault["input"]):
            reason += ", without quotes"
    hint = ""
    if fault["type"] in ("literal_error", "enum"):
        hint = did_you_mean(str(fault["input"]), re.findall(r"'([^']*)'", fault["msg"]))
    return f"{key} = {fault['input']!r:.80} is not allowed: {reason}.{hint}"


def _owner(model: type[BaseModel], place: Sequence[int | str]) -> tuple[type[BaseModel], list[int | str]]:
    """The model that holds the last key of `place`, and `place` without pydantic's labels for unions."""
    inner: type[BaseModel] | None = model
    kept: list[int | str] = []
    for depth, step in enumerate(place):
        if inner is None and isinstance(step, str) and re.fullmatch(r"str|int|float|bool|.*\[.*\]", step):
            break
        kept.append(step)
        if inner is not None and (step in inner.model_fields or depth == len(place) - 1):
            field = inner.model_fields.get(str(step))
            model, inner = inner, _model_within(field.annotation) if field else None
    return model, kept


def _model_within(annotation: object) -> type[BaseModel] | None:
    if not get_args(annotation):
        return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_model_within, get_args(annotation))), None)
