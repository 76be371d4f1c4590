"""The arithmetic, written once for numba and importable without it.

A kernel is a plain function over numbers and numpy records. It allocates nothing, and it guards every
logarithm and division, because plain Python raises where compiled code gives NaN.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

Record: TypeAlias = Any  # one element of an array with a dtype from `records`
Array: TypeAlias = Any

Function = TypeVar("Function", bound=Callable[..., Any])
KERNELS: list[Callable[..., Any]] = []


def kernel(function: Function) -> Function:
    """Mark a function for compilation, should numba ever be loaded."""
    KERNELS.append(function)
    return function
