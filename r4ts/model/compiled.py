"""Compiling the few loops that go from row to row, which numpy cannot take in one step."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile at the first call, and keep the code on disk where that is possible.

    Write plain loops over arrays that the caller has made: each numpy function, and each new layout of an
    argument, adds to a user's first run. Kept code is renewed only when its own file changes.
    """
    options: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    try:
        return cast(Function, njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return cast(Function, njit(**options)(function))
