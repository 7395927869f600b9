"""The packages of the extra `hybrid`, imported when first used."""

from types import ModuleType

from miocp.solvers.conic import INSTALL_HINT
from miocp.validation import optional_module


def require_cvxpy() -> ModuleType:
    return optional_module("cvxpy", INSTALL_HINT)
