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


def loop_of(function: Callable[..., int], *fixed: Any) -> Callable[[float, int], int]:
    """An entry as a function of its last two arguments: a time, and a number of attempts."""
    direct: Callable[..., int] | None = None

    def loop(until: float, attempts: int) -> int:
        nonlocal direct
        status = (direct or function)(*fixed, until, attempts)
        direct = direct or cast(Entry, function).typed_for((*fixed, until, attempts))
        return status

    return loop


class Entry:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._by_nones: dict[tuple[bool, ...], Any] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    def typed_for(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """The compiled code for arguments that it has just been called with.

        Numba looks at every array's type on each call, which takes as long as a short step.
        """
        compiled, nones = self.compiled, tuple(argument is None for argument in arguments)
        if not hasattr(compiled, "overloads"):
            return cast(Callable[..., Any], compiled)
        # While versions differ only in what is None, that tells them apart.
        if nones not in self._by_nones or len(self._by_nones) != len(compiled.overloads):
            self._by_nones[nones] = compiled.get_overload(
                tuple(map(compiled.typeof_pyval, arguments))
            )
        return cast(Callable[..., Any], self._by_nones[nones])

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
