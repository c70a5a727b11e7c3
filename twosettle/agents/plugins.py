"""Finding an agent's class in a module or in a user's file."""

import hashlib
import inspect
import sys
from importlib import import_module, invalidate_caches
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
        module = import_module(place) if place.startswith("twosettle.") else _load_afresh(place, source)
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


class _Visit:
    """A folder at the front of the import path, as Python puts a script's, until the next agent is loaded.

    Two agents may each have a `utils.py` beside them. Leaving forgets what was imported from the folder.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._loaded_before = folder, set(sys.modules)
        sys.path.insert(0, str(folder))
        invalidate_caches()

    def own_modules(self) -> list[str]:
        new = sys.modules.keys() - self._loaded_before
        own = {name for name in new if "." not in name and self._holds(name)}
        return [name for name in new if name.partition(".")[0] in own]

    def leave(self) -> None:
        for name in self.own_modules():
            del sys.modules[name]
        if str(self._folder) in sys.path:
            sys.path.remove(str(self._folder))

    def _holds(self, name: str) -> bool:
        spec = getattr(sys.modules[name], "__spec__", None)
        places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
        return any(Path(place).parent == self._folder for place in places)


_visits: list[_Visit] = []


def _load_afresh(place: str, source: bytes | None) -> ModuleType:
    """Run the user's code anew, so that nothing is left of another agent or of an earlier run."""
    while _visits:
        _visits.pop().leave()
    visit = _Visit(Path.cwd() if source is None else Path(place).parent)
    _visits.append(visit)
    module = import_module(place) if source is None else _run_file(Path(place), source)
    # No other process could find these by name, so an agent object takes their code along.
    for name in visit.own_modules():
        cloudpickle.register_pickle_by_value(sys.modules[name])
    return module


def _run_file(path: Path, source: bytes) -> ModuleType:
    name = f"_twosettle_agent_{hashlib.sha256(bytes(path)).hexdigest()[:16]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec"), vars(module))
    cloudpickle.register_pickle_by_value(module)
    return module
