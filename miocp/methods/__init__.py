"""The algorithms, one a file. A new one is a subclass of `Method` and a line in `METHODS`."""

from miocp.errors import ModelError
from miocp.methods.auto import Auto
from miocp.methods.base import Method
from miocp.methods.cia import CIA
from miocp.methods.exact import Exact
from miocp.methods.gauss_newton import GaussNewton
from miocp.methods.lagrangian import Lagrangian
from miocp.methods.relaxed import Relaxed
from miocp.methods.sum_up import SumUpRounding
from miocp.methods.switching_times.method import SwitchingTimes
from miocp.validation import choice

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Auto,
        Relaxed,
        SumUpRounding,
        CIA,
        GaussNewton,
        Exact,
        SwitchingTimes,
        Lagrangian,
    )
}


def resolve_method(method: str | Method) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        raise ModelError(f"method is the class {method.__name__}. Pass {method.__name__}().")
    return METHODS[choice("method", method, METHODS)]()
