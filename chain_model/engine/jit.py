"""Marks the functions that are compiled. Numba is imported only when the first of them runs.

A `kernel` is a plain function that compiled code may call. It cannot allocate, and so counts no
references. An `entry` is a kernel that Python calls. `NUMBA_DISABLE_JIT=1` runs both as Python.
"""

import ctypes
import functools
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from chain_model.arrays import Array

F = TypeVar("F", bound=Callable[..., Any])
CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_double)
_lock = threading.Lock()
compiling = threading.Event()  # set while kernels are being compiled


def call_back(address: int, values: Array, count: int, t: float) -> None:
    """Call the CALLBACK at an address. Unlike a function as an argument, this can be cached."""
    CALLBACK(int(address))(values.ctypes.data, count, t)


_unregistered: list[tuple[Callable[..., Any], bool]] = [(call_back, False)]


def kernel(function: F) -> F:
    _unregistered.append((function, False))
    return function


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be taken in any order, which lets the compiler vectorise them."""
    _unregistered.append((function, True))
    return function


def entry(function: F) -> F:
    return cast(F, Entry(function))


class Entry:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @functools.cached_property
    def compiled(self) -> Any:
        from chain_model.engine import compiler

        with _lock:
            while _unregistered:
                function, sums = _unregistered.pop()
                if function is call_back:
                    compiler.register_call_back(function)
                else:
                    compiler.register(function, sums)
            return compiler.dispatcher(self.function)
