"""Digests that tell one sweep from another, and are the same in every run of the same one."""

import dataclasses
import functools
import hashlib
import numbers
import os
import types
from collections.abc import Iterator, Mapping
from typing import Any

import casadi as ca
import numpy as np

from miocp.modeling.problem import Problem
from miocp.modeling.series import is_table


def digest(value: Any, *, files: bool = False) -> str:
    """With `files`, a path stands for its file's contents as well."""
    total = hashlib.sha256()
    for part in _Walk(files).parts(value):
        data = part.encode(errors="replace") if isinstance(part, str) else part
        total.update(b"%d:%b" % (len(data), data))
    return total.hexdigest()


class _Walk:
    """Pickles would not do: they change with line numbers, hash seeds and what has been built."""

    def __init__(self, files: bool) -> None:
        self._files = files
        self._open: set[int] = set()
        self._functions: set[Any] = set()
        self._home: set[str] = {"__main__"}

    def parts(self, value: Any) -> Iterator[str | bytes]:
        if id(value) in self._open:
            yield "cycle"
            return
        self._open.add(id(value))
        try:
            summary = self._summary(value)
            if isinstance(summary, str | bytes):
                yield summary
                return
            yield f"[{len(summary)}"
            for member in summary:
                yield from self.parts(member)
        finally:
            self._open.remove(id(value))

    def _summary(self, value: Any) -> str | bytes | list[Any]:
        """Text that stands for the value, or the values that it consists of."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, str | os.PathLike):
            return self._text(os.fsdecode(value))
        if isinstance(value, bytes):
            return value
        if value is None or isinstance(value, numbers.Number):
            return repr(value)
        if isinstance(value, Mapping):
            return sorted(value.items(), key=lambda item: digest(item[0]))
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, set | frozenset):
            return sorted(map(digest, value))
        if isinstance(value, np.ndarray):
            plain = value.dtype.kind != "O"
            return [value.shape, str(value.dtype), value.tobytes() if plain else value.tolist()]
        if is_table(value):
            return [np.asarray(own) for own in (*value.axes, value)]
        if isinstance(value, ca.SX | ca.MX | ca.DM | ca.Function):
            stream = ca.StringSerializer()
            stream.pack(value)
            return str(stream.encode())
        if isinstance(value, Problem):
            stated = vars(value._statement).items()
            return [
                value.transcription,
                {k: v for k, v in stated if k not in ("_model", "sources")},
            ]
        return self._code(value) if callable(value) else self._object(value)

    def _text(self, text: str) -> str:
        if not (self._files and os.path.isfile(text) and os.access(text, os.R_OK)):
            return repr(text)
        with open(text, "rb") as file:
            return repr(text) + hashlib.file_digest(file, "sha256").hexdigest()

    def _code(self, value: Any) -> str | list[Any]:
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, type):
            members = vars(value) if value.__module__ in self._home else {}
            own = {k: v for k, v in members.items() if k in ("__init__", "__call__") or k[0] != "_"}
            return [value.__qualname__, own]
        if not isinstance(value, types.FunctionType):
            if hasattr(value, "__wrapped__"):
                return [value.__wrapped__]
            return str(value.__name__) if hasattr(value, "__name__") else self._object(value)
        if not self._functions:
            self._home.add(value.__module__)
        if value in self._functions:
            return value.__qualname__
        self._functions.add(value)
        cells = [_contents(cell) for cell in value.__closure__ or ()]
        if value.__module__ not in self._home:
            return [value.__qualname__, cells]
        used = {k: value.__globals__[k] for k in _names(value.__code__) if k in value.__globals__}
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]

    def _object(self, value: Any) -> str | list[Any]:
        kind = type(value)
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
        if isinstance(value, types.ModuleType):
            return value.__name__
        if dataclasses.is_dataclass(value):
            fields = {own.name: getattr(value, own.name, None) for own in dataclasses.fields(value)}
            return [kind, fields]
        if kind.__module__ not in self._home and " at 0x" not in repr(value):
            return repr(value)
        try:
            return [kind, value.__getstate__()]
        except Exception:  # a lock or a file has no state to compare
            return kind.__qualname__


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(own) for own in code.co_consts if isinstance(own, types.CodeType))
    return set(code.co_names).union(*inner)


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # its variable has no value yet
        return None
