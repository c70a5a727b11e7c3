"""How the package compiles its inner loops. Numba, and its 100 MB, load with the first call."""

import gc
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from types import FunctionType
from typing import Any, TypeVar, cast

from twosettle.source_code import module_hash

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and cache on disk if possible. Division follows NumPy, so loops vectorise."""
    return cast(Function, _Deferred(function, inline=False))


def inlined(function: Function) -> Function:
    """For a small step of a compiled loop, where passing arrays would cost more than the work."""
    return cast(Function, _Deferred(function, inline=True))


class _Deferred:
    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        self._function, self._inline = function, inline
        self._dispatcher: Callable[..., Any] | None = None

    def __call__(self, *arguments: object) -> Any:
        if self._dispatcher:
            return self._dispatcher(*arguments)
        # Compiling makes millions of objects, and collecting them as it goes takes an eighth of its time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return self._first_call(*arguments)
        finally:
            if collecting:
                gc.enable()

    def _first_call(self, *arguments: object) -> Any:
        if source := module_hash(self._function.__module__):
            # A cache that cannot be placed, read or written only costs time. Any other fault recurs below.
            with suppress(Exception):
                self._dispatcher = self._for_numba(cache_as=source[:16])
                return self._dispatcher(*arguments)
        self._dispatcher = self._for_numba()
        return self._dispatcher(*arguments)

    @cached_property
    def _as_callee(self) -> Callable[..., Any]:
        """Compiled once for all its callers, and with no way in from Python."""
        return self._for_numba(no_cpython_wrapper=True, forceinline=self._inline)

    def _for_numba(self, cache_as: str | None = None, **options: bool) -> Callable[..., Any]:
        """Compile a copy of the function, since compiled code can only call what Numba has made."""
        import numba

        function, namespace = self._function, dict(self._function.__globals__)
        for name in _names_used(function.__code__):
            if isinstance(callee := namespace.get(name), _Deferred):
                namespace[name] = callee._as_callee
        copy = FunctionType(function.__code__, namespace, function.__name__, function.__defaults__)
        # Numba files its cache under this name, and by itself notices edits to the function's own file only.
        copy.__qualname__ = f"{function.__name__}_{cache_as}" if cache_as else function.__name__
        dispatcher: Callable[..., Any] = numba.njit(
            copy, error_model="numpy", cache=bool(cache_as), no_cfunc_wrapper=True, **options
        )
        return dispatcher


def _names_used(code: Any) -> set[str]:
    inner = [_names_used(constant) for constant in code.co_consts if hasattr(constant, "co_names")]
    return set(code.co_names).union(*inner)
