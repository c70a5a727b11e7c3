"""Finding an agent's class in a module or in a user's file."""

import hashlib
import inspect
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

import cloudpickle

from twosettle.agents.base import Agent
from twosettle.errors import InputError


def read_source(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the agent file {path}: {error.strerror}. Check the path.") from error


def load_class(target: str, source: bytes | None) -> type[Agent]:
    """`target` is `module:Class`, or `FILE.py:Class` with the file's content as `source`."""
    place, _, class_name = target.rpartition(":")
    try:
        module = _import(place) if source is None else _run_file(Path(place), source)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot load {place}: {type(error).__name__}: {error}. Make it importable."
        ) from error
    agents: dict[str, type[Agent]] = {
        name: value
        for name, value in vars(module).items()
        if inspect.isclass(value) and issubclass(value, Agent) and value is not Agent
    }
    if class_name not in agents:
        found = f"It has {', '.join(agents)}" if agents else f"Write: class {class_name}(twosettle.Agent)"
        raise InputError(f"{place} has no subclass of twosettle.Agent named {class_name}. {found}.")
    if missing := sorted(agents[class_name].__abstractmethods__):
        raise InputError(
            f"{target} lacks {' and '.join(missing)}. An agent needs bid(view) and dispatch(view)."
        )
    return agents[class_name]


def _import(name: str) -> ModuleType:
    if not name.startswith("twosettle."):
        _search_also(Path.cwd())  # as `python -m` does, and an installed command does not
    return import_module(name)


def _run_file(path: Path, source: bytes) -> ModuleType:
    # Named by content, so that an edited file is run again and two files of one name do not clash.
    name = f"_twosettle_agent_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}"
    if name not in sys.modules:
        _search_also(path.parent)
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        cloudpickle.register_pickle_by_value(module)  # no other process could import it by that name
    return sys.modules[name]


def _search_also(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
