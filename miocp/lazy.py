"""SciPy's sparse matrices, imported when first used.

Importing them takes as long as a small solve that has no need of them. A module that names them in
an annotation must postpone its annotations.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["sparse"]


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # asked by tools that inspect a module's contents
            raise AttributeError(attribute)
        value = getattr(importlib.import_module(self._name), attribute)
        setattr(self, attribute, value)
        return value


if TYPE_CHECKING:
    from scipy import sparse
else:
    sparse = _Module("scipy.sparse")
