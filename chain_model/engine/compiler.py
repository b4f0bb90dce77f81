"""All that touches Numba: its options, its cache, and a way to call back into Python."""

import contextlib
import functools
import gc
import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding, ir
from numba.core import codegen, compiler, event

from chain_model.engine.jit import compiling

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_SOURCES = ("chain_model.engine", "macro")  # every package that has kernels


def register(kernel: Callable[..., Any], sums: bool) -> None:
    options = _OPTIONS | ({"fastmath": {"contract", "reassoc", "nsz"}} if sums else {})
    numba.extending.register_jitable(pipeline_class=_KernelCompiler, **options)(kernel)


def register_call_back(call_back: Callable[..., Any]) -> None:
    @numba.extending.intrinsic
    def jump(_: Any, address: Any, data: Any, count: Any, t: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            kind = ir.FunctionType(ir.VoidType(), [value.type for value in arguments[1:]])
            builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

        return numba.void(numba.int64, numba.uintp, numba.int64, numba.float64), generate

    @numba.extending.overload(call_back, jit_options=_OPTIONS, strict=False)
    def compiled(address: Any, values: Any, count: Any, t: Any) -> Any:
        return lambda address, values, count, t: jump(address, values.ctypes.data, count, t)


def dispatcher(entry: Callable[..., Any]) -> Any:
    package = entry.__module__.rpartition(".")[0]
    folder = cache_folder(package) if package in _SOURCES else None
    # Numba reads this when a function is decorated, so other code keeps its own cache.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        options = {"cache": folder is not None, "nogil": True, "no_cfunc_wrapper": True}
        return numba.njit(**options, **_OPTIONS)(entry)
    finally:
        numba.config.CACHE_DIR = theirs


class _LinkedOnly(codegen.JITCodeLibrary):
    """A kernel that is only ever linked into an entry, and optimised there.

    Numba would optimise it and make machine code anew at each level of callers, which doubles the
    time to compile. If these private names change, it just does so again.
    """

    def _optimize_final_module(self) -> None:
        if getattr(self, "_shared_module", True) is not None:
            super()._optimize_final_module()
            return
        self._shared_module = self._final_module.clone()
        for module, linkage in (
            (self._shared_module, binding.Linkage.linkonce_odr),
            (self._final_module, binding.Linkage.available_externally),
        ):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage


class _KernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Watcher(event.Listener):
    """Says once that kernels are compiling, and meanwhile rests the garbage collector, which would
    spend a tenth of the time on Numba's many objects."""

    def __init__(self) -> None:
        self.said, self.depth, self.collecting = False, 0, True

    def on_start(self, started: Any) -> None:
        module = str(getattr(started.data["dispatcher"].py_func, "__module__", ""))
        if not (self.depth or module.rpartition(".")[0] in _SOURCES):
            return
        if not self.said:
            again = (
                "Each part is compiled once."
                if cache_folder(_SOURCES[0])
                else "No folder can keep it."
            )
            print(f"mesa-chain is compiling its solver. {again}", file=sys.stderr, flush=True)
        if not self.depth:
            self.collecting = gc.isenabled()
            gc.disable()
            compiling.set()
        self.said, self.depth = True, self.depth + 1

    def on_end(self, ended: Any) -> None:
        if self.depth == 1:
            compiling.clear()
            if self.collecting:
                gc.enable()
        self.depth = max(self.depth - 1, 0)


@functools.cache
def cache_folder(package: str) -> Path | None:
    """A folder that is named for the text of all kernels that a package's entries may call.

    Numba itself misses a change in a callee's file.
    """
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    digest.update((Path(__file__).parent.parent / "arrays.py").read_bytes())
    for source in dict.fromkeys([_SOURCES[0], package]):
        spec = importlib.util.find_spec(source)
        for path in sorted(Path(str(spec.origin)).parent.glob("*.py")) if spec else []:
            text = path.read_bytes()
            if source == _SOURCES[0] or b"kernel" in text or b"NamedTuple" in text:
                digest.update(text)
    name = f"{package}-{digest.hexdigest()[:16]}"
    for root, private in _roots(numba.config.CACHE_DIR):
        with contextlib.suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds pickles, so it must not be a folder that another user has laid.
            if hasattr(os, "geteuid") and root.stat().st_uid != os.geteuid():
                continue
            (root / name).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=root / name).close()
            for old in root.glob(f"{package}-*") if private else []:
                if old.name != name:
                    shutil.rmtree(old, ignore_errors=True)
            return root / name
    return None


def _roots(chosen: str) -> Iterator[tuple[Path, bool]]:
    """Where the cache may go, and whether only this installation uses that place."""
    if chosen:
        yield Path(chosen) / "mesa-chain", False
    flavour = f"numba-{numba.__version__}" + "-checked" * bool(numba.config.BOUNDSCHECK)
    yield Path(__file__).parent / "__pycache__" / flavour, True
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    yield Path(home or os.path.expanduser("~/.cache")) / "mesa-chain", False
    yield Path(tempfile.gettempdir()) / f"mesa-chain-{getattr(os, 'geteuid', str)()}", False


event.register("numba:compile", _Watcher())
