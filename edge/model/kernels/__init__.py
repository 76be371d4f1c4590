"""The arithmetic, written once for numba and importable without it.

A kernel is a plain function over numbers and numpy records. It allocates nothing, and it guards every
logarithm and division, because plain Python raises where compiled code gives NaN.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

Record: TypeAlias = Any  # one element of an array with a dtype from `records`
Array: TypeAlias = Any

Function = TypeVar("Function", bound=Callable[..., Any])
KERNELS: dict[Callable[..., Any], bool] = {}  # whether to force each one inline


def kernel(function: Function) -> Function:
    """Mark a function for compilation, should numba ever be loaded."""
    KERNELS[function] = False
    return function


def inlined(function: Function) -> Function:
    """A kernel that every reading goes through. Inlining all would triple the time to compile."""
    KERNELS[function] = True
    return function
