"""How the package compiles its inner loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use, and cache on disk. Division follows NumPy, which lets loops vectorise."""
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """For a small step of a compiled loop, where passing arrays would cost more than the work."""
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))
