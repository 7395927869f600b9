"""The packages of the extra `hybrid`, imported when first used."""

from types import ModuleType

from miocp.validation import optional_module

INSTALL_HINT = 'It is in the extra "hybrid": run `pip install ".[hybrid]"` in a clone of miocp.'


def require_cvxpy() -> ModuleType:
    return optional_module("cvxpy", INSTALL_HINT)
