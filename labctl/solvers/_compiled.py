"""Compiles hot loops with numba. Import it late, since numba is slow to load."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

from numba import njit

_F = TypeVar("_F", bound=Callable[..., Any])


def compiled(*, fastmath: bool | set[str] = False) -> Callable[[_F], _F]:
    """numba's cache misses edits to other files, so let a compiled function call only those in its own."""

    def compile_(function: _F) -> _F:
        dispatcher = njit(fastmath=fastmath, error_model="numpy", nogil=True, no_cfunc_wrapper=True)(function)
        with suppress(RuntimeError):  # no folder for the cache can be written, so each process compiles
            if hasattr(dispatcher, "enable_caching"):  # it has not under NUMBA_DISABLE_JIT
                dispatcher.enable_caching()
        return cast(_F, dispatcher)

    return compile_
