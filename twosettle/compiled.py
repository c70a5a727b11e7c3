"""How the package compiles its inner loops. Numba, and its 100 MB, load with the first call."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and cache on disk. Division follows NumPy, which lets loops vectorise."""
    return cast(Function, _Deferred(function, {"cache": True}))


def inlined(function: Function) -> Function:
    """For a small step of a compiled loop, where passing arrays would cost more than the work."""
    return cast(Function, _Deferred(function, {"inline": "always"}))


class _Deferred:
    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        self._function, self._options = function, options
        self._dispatcher: Callable[..., Any] | None = None

    def __call__(self, *arguments: object) -> Any:
        return self.dispatcher()(*arguments)

    def dispatcher(self) -> Callable[..., Any]:
        if self._dispatcher is None:
            import numba

            self._dispatcher = numba.njit(self._function, error_model="numpy", **self._options)
            # Compiled code can only call what Numba made, so the module's stand-ins give way to that.
            module = self._function.__globals__
            for name, value in list(module.items()):
                if isinstance(value, _Deferred):
                    module[name] = value.dispatcher()
        return self._dispatcher
