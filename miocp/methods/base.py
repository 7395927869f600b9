"""What every method is."""

import abc
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from miocp.validation import Options

if TYPE_CHECKING:
    from miocp.methods.run import Run


@dataclass(frozen=True)
class Outcome:
    """How a search ended. `optimal` claims a proof for the run's cheapest plan."""

    reason: str
    optimal: bool = False


class Method(Options, abc.ABC):
    """An algorithm with its options."""

    name: ClassVar[str]
    # Whether the user's `start` is a plan to beat. If not, it is the guess for the relaxed problem.
    _improves_start: ClassVar[bool] = False

    @abc.abstractmethod
    def _search(self, run: "Run") -> Outcome:
        """Leave plans with `run`."""
