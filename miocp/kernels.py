"""Declares the functions that Numba compiles. Numba itself is loaded only when one needs it.

Loading Numba takes longer than solving a small problem, and compiling far longer. So a kernel that
can estimate its work runs in Python, with identical results, until that has become too slow.
"""

import contextlib
import contextvars
import functools
import hashlib
import os
import sys
import threading
import time
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from miocp.effort import SECONDS_BEFORE_COMPILING, SECONDS_BEFORE_LOADING

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])


# Told of each wait for Numba, and whether it is a long one. A `Budget` books the time with it.
Watcher = Callable[[bool], contextlib.AbstractContextManager[object]]
_watcher: contextvars.ContextVar[Watcher | None] = contextvars.ContextVar("watcher", default=None)
_lock = threading.RLock()
_subroutines: dict[Callable[..., Any], dict[str, Any]] = {}
KERNELS: list["Kernel[..., Any]"] = []


class Kernel(Generic[P, R]):
    """A function that is compiled when that pays, and then cached on disk. See `kernel`."""

    seconds_in_python = 0.0  # of all kernels
    numba_is_loaded = False

    def __init__(
        self,
        function: Callable[P, R],
        seconds: Callable[..., float] | None,
        in_numpy: Callable[..., Any] | None,
        options: dict[str, Any],
    ) -> None:
        functools.update_wrapper(self, function)
        self.function, self.options = function, options
        self.in_python: Callable[P, R] = in_numpy or function
        self._seconds, self._compiled = seconds, None
        KERNELS.append(self)

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> R:
        if self._compiled is not None:
            return self._compiled(*arguments, **keywords)
        expected = np.inf if self._seconds is None else self._seconds(*arguments)
        if not self._can_wait(expected):
            return self.compiled(*arguments, **keywords)
        began = time.thread_time()
        with np.errstate(all="ignore"):
            result = self.in_python(*arguments, **keywords)
        spent = time.thread_time() - began
        # On a machine that is slower than expected, Numba would be slower to load too.
        Kernel.seconds_in_python += min(max(expected, spent / 1.5), spent)
        return result

    @property
    def is_compiled(self) -> bool:
        return self._compiled is not None

    @property
    def compiled(self) -> Any:
        """Numba's dispatcher, which compiles or loads the machine code when it is first called."""
        if self._compiled is None:
            with _waiting(False), _lock:
                self._compiled = self._compiled or _dispatcher(self)
        return self._compiled

    @functools.cached_property
    def stamp(self) -> str:
        """Numba's own stamp covers one file, and so misses changes in all that a kernel calls."""
        return hashlib.sha256(repr(list(_ingredients(self, set()))).encode()).hexdigest()[:20]

    @functools.cached_property
    def folders(self) -> list[Path]:
        return _folders(self.function)

    @functools.cached_property
    def cached_in(self) -> Path | None:
        name = f"*.{self.function.__qualname__}-{self.stamp}.*.nbi"
        for folder in self.folders:
            with contextlib.suppress(OSError):
                if any(folder.glob(name)):
                    return folder
        return None

    def _can_wait(self, seconds: float) -> bool:
        if seconds == np.inf:
            return False
        allowed = SECONDS_BEFORE_COMPILING
        if self.cached_in is not None:
            allowed = 0.0 if Kernel.numba_is_loaded else SECONDS_BEFORE_LOADING
        return Kernel.seconds_in_python + seconds < allowed


def kernel(
    *,
    seconds: Callable[..., float] | None = None,
    in_numpy: Callable[..., Any] | None = None,
    allocates: bool = True,
    **options: Any,
) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Declare a function for Python and other kernels to call. It releases the GIL.

    Args:
        seconds: From the arguments, about how long the call would take in Python. Without it, the
            kernel is always compiled, as it must be if the results would differ.
        in_numpy: A faster way to the same results in Python.
        allocates: False spares the counting of references to arrays, but none may then be created.
        **options: For `numba.njit`. Division by zero gives infinity or NaN, as in NumPy.
    """
    options = {"nogil": True, "error_model": "numpy", "_nrt": allocates} | options
    return lambda function: Kernel(function, seconds, in_numpy, options)


def subroutine(function: F) -> F:
    """Declare a function that allocates nothing, to be compiled into the kernels that call it."""
    _subroutines[function] = {"_nrt": False, "error_model": "numpy", "forceinline": True}
    return function


def inlined(function: F) -> F:
    """Declare a few lines that are pasted into their callers, and so take on their options."""
    _subroutines[function] = {"inline": "always"}
    return function


def always_compile() -> None:
    """From now on no kernel runs in Python, so that no later call has a first wait for one."""
    Kernel.seconds_in_python = np.inf


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def _waiting(long: bool) -> contextlib.AbstractContextManager[object]:
    watcher = _watcher.get()
    return contextlib.nullcontext() if watcher is None else watcher(long)


def _is_declared(value: object) -> bool:
    is_function = isinstance(value, types.FunctionType)
    return isinstance(value, Kernel) or (is_function and value in _subroutines)


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _names(function: Callable[..., Any]) -> list[str]:
    return sorted({name for code in _codes(function.__code__) for name in code.co_names})


def _ingredients(value: Any, seen: set[int]) -> Iterator[object]:
    """All that the machine code depends on: bytecode, constants, and the fields of tuples."""
    if _is_declared(value):
        if id(value) in seen:
            return
        seen.add(id(value))
        function = value.function if isinstance(value, Kernel) else value
        options = value.options if isinstance(value, Kernel) else _subroutines[value]
        yield [(name, sorted(v) if isinstance(v, set) else v) for name, v in options.items()]
        for code in _codes(function.__code__):
            constants = [c for c in code.co_consts if not isinstance(c, types.CodeType)]
            yield code.co_code, code.co_names, constants, function.__defaults__
        names = _names(function)
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        for module in [m for m in used if isinstance(m, types.ModuleType) and m is not np]:
            used += [vars(module)[name] for name in names if name in vars(module)]
        for item in [*used, *function.__annotations__.values()]:
            yield from _ingredients(item, seen)
    elif isinstance(value, type) and hasattr(value, "_fields"):
        yield value._fields
        for field in value.__annotations__.values():
            yield from _ingredients(field, seen)
    elif isinstance(value, int | float | str | tuple | np.generic):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()


def _folders(function: Callable[..., Any]) -> list[Path]:
    """Where the kernels of a function's file may be cached, in the order of preference."""
    source = Path(function.__code__.co_filename).absolute().parent
    name = f"miocp_{hashlib.sha256(os.fsencode(source)).hexdigest()[:16]}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, name)]
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    user = Path(os.environ.get(variable) or os.path.expanduser("~/.cache"), "numba", name)
    return [source / "__pycache__", *[user] * user.is_absolute()]


def _writable_folder(folders: list[Path]) -> Path | None:
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


def _linked(function: Callable[..., Any]) -> Callable[..., Any]:
    """A copy that sees Numba's versions of the kernels and subroutines that it calls."""
    scope = dict(function.__globals__)
    for name in _names(function):
        value = scope.get(name)
        if _is_declared(value):
            scope[name] = value.compiled if isinstance(value, Kernel) else _jitable(value)
    return types.FunctionType(function.__code__, scope, None, function.__defaults__)


@functools.cache
def _jitable(function: Callable[..., Any]) -> Any:
    import numba.extending

    options = _subroutines[function]
    declare = numba.njit if "inline" in options else numba.extending.register_jitable
    return declare(**options)(_linked(function))


def _dispatcher(declared: Kernel[..., Any]) -> Any:
    import numba

    Kernel.numba_is_loaded = True
    dispatcher = numba.njit(**declared.options)(_linked(declared.function))
    if not hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT is set
        return dispatcher
    folder = declared.cached_in or _writable_folder(declared.folders)
    if folder is not None:
        dispatcher._cache = _disk_cache(dispatcher.py_func, folder, declared.stamp)
    compile_for = dispatcher.compile

    def watched(signature: Any) -> Any:
        with _waiting(declared.cached_in is None):
            entry = compile_for(signature)
        vars(declared).pop("cached_in", None)  # it may be on disk now
        return entry

    dispatcher.compile = watched
    return dispatcher


def _disk_cache(function: Callable[..., Any], folder: Path, stamp: str) -> Any:
    """Numba's cache with our stamp. Unlike its own, it also reads a folder that is read-only."""
    from numba.core import caching

    locator = types.SimpleNamespace(
        ensure_cache_path=lambda: None,
        get_cache_path=lambda: str(folder),
        get_source_stamp=lambda: stamp,
        get_disambiguator=lambda: stamp,
    )
    name = f"{function.__module__}.{function.__qualname__}"

    class Files(caching.CompileResultCacheImpl):
        def __init__(self, _: object) -> None:
            self._locator, self._lineno = locator, function.__code__.co_firstlineno
            self._filename_base = self.get_filename_base(name, getattr(sys, "abiflags", ""))

    class Cache(caching.FunctionCache):
        _impl_class = Files

        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                return super().load_overload(signature, context)
            except Exception:  # a damaged file can fail in any way, and only costs a compilation
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, signature: Any, result: Any) -> None:
            with contextlib.suppress(Exception):  # a full or read-only disk, or the damaged file
                super().save_overload(signature, result)
                python = self._impl.filename_base.rpartition(".")[2]
                for file in folder.glob(f"{name}-*.{python}.*"):
                    if stamp not in file.name:
                        file.unlink()

    locator._py_file = function.__code__.co_filename
    return Cache(function)
