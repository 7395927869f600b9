"""The decomposition of Bürger et al.: relax, solve the Gauss-Newton MIQP, re-solve."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from miocp.budget import Budget
from miocp.errors import InfeasibleError, ModelError, SolveError
from miocp.methods.base import Method, Outcome
from miocp.methods.cia import CIA
from miocp.methods.relaxed import Relaxed, check_relaxation
from miocp.methods.run import Run
from miocp.solvers.backends import MIQP_BACKENDS
from miocp.solvers.gurobi import require_gurobi
from miocp.solvers.program import Status, relative_gap
from miocp.transcription.instance import Point
from miocp.transcription.linearisation import Linearisation
from miocp.transcription.schemes import Transcription
from miocp.validation import Array, choice, count, number

if TYPE_CHECKING:
    from miocp.search.miqp import Pool


@dataclass(frozen=True)
class GaussNewton(Method):
    """Chooses the schedule on the model linearised at the relaxed solution.

    Args:
        backend: "native", which needs no licence, or "gurobi".
        hessian: "gauss-newton", or "zero" for a MILP.
        transcription: The discretisation that step S2 linearises, if not that of S1 and S3.
        candidates: How many of the MIQP's best schedules are re-solved.
        effort: Scales the counted work of the native back end. With `math.inf` it runs until the
            gap is closed or the time is up.
        relaxation: The options of step S1.
    """

    name = "gn"
    _improves_start = True
    backend: str = "native"
    hessian: str = "gauss-newton"
    transcription: Transcription | None = None
    candidates: int = 1
    effort: float = 1.0
    relaxation: Relaxed = Relaxed()

    def __post_init__(self) -> None:
        choice("back end of GaussNewton", self.backend, MIQP_BACKENDS)
        choice("hessian", self.hessian, ("gauss-newton", "zero"))
        object.__setattr__(self, "candidates", count("candidates", self.candidates, 1, 10))
        if self.effort != math.inf:
            number("effort", self.effort, 0, strict=True)
        if self.effort != 1 and self.backend != "native":
            raise ModelError("effort belongs to the native back end. Limit Gurobi by time_limit.")
        if not isinstance(self.transcription, Transcription | None):
            raise ModelError("transcription must be a Shooting(...) or a Collocation(...).")
        check_relaxation(self.relaxation)

    def _search(self, run: Run) -> Outcome:
        if self.backend == "gurobi":
            require_gurobi()
        starts = run.resolve_start()
        relaxed = self.relaxation._solve(run)
        starts += self._rounded(run)
        pool = self._choose(run, relaxed, starts, run.search_budget())
        self._report(run, pool)
        self._resolve(run, pool, self.candidates)
        if not run.plans:
            for schedule in starts:
                run.resolve(schedule)
        return self._outcome(run, pool)

    def _rounded(self, run: Run) -> list[Array]:
        """The CIA schedule in a list, which is empty if rounding ran out of time."""
        try:
            return [CIA(relaxation=self.relaxation)._round(run, run.search_budget(0.3)).schedule]
        except InfeasibleError:
            raise
        except SolveError:
            return []

    def _is_exact(self, run: Run) -> bool:
        """Whether the MIQP is the problem itself."""
        as_is = self.hessian == "gauss-newton" and self.transcription is None
        return as_is and run.instance.model.linear_quadratic

    def _choose(self, run: Run, at: Point, starts: list[Array], budget: Budget) -> "Pool":
        """Step S2 alone."""
        from miocp.search.miqp import solve_miqp

        prove = self._is_exact(run)
        effort = math.inf if prove and budget.limited and self.effort == 1 else self.effort
        with budget.timed("round"):
            if self.transcription is not None:
                at = at.on(run.instance.under(self.transcription))
            model = Linearisation(at, curvature=self.hessian != "zero")
            return solve_miqp(
                model, starts, budget, backend=self.backend, effort=effort, prove=prove
            )

    @staticmethod
    def _report(run: Run, pool: "Pool") -> None:
        if pool.candidates:
            cost = pool.candidates[0].cost
            run.details |= {"miqp_objective": cost, "miqp_bound": min(pool.bound, cost)}
            run.details["miqp_gap"] = relative_gap(cost, pool.bound)

    @staticmethod
    def _resolve(run: Run, pool: "Pool", wanted: int) -> None:
        """Step S3 for the best schedules, until `wanted` of them have given plans."""
        for index, candidate in enumerate(pool.candidates):
            if wanted == 0 or (index and run.budget.expired and run.plans):
                return
            wanted -= run.resolve(candidate.schedule, optional=index > 0) is not None

    def _outcome(self, run: Run, pool: "Pool") -> Outcome:
        exact = self._is_exact(run)
        if pool.status is Status.INFEASIBLE and not run.plans:
            verdict = "proved" if exact else "a local verdict of the linearised model, not a proof"
            raise InfeasibleError(
                f"No integer schedule keeps the rules and constraints ({verdict}). Loosen them, "
                "make constraints soft, or use a finer grid.",
                proved=exact,
            )
        if pool.status is Status.UNBOUNDED:
            return Outcome("the MIQP is unbounded, so the schedule is that of CIA")
        if pool.status is Status.OPTIMAL:
            closed = run.objective <= pool.bound + 1e-5 * abs(pool.bound) + 1e-7
            if exact and closed:
                return Outcome(
                    "the problem is linear-quadratic and its gap is closed", optimal=True
                )
            return Outcome("the Gauss-Newton MIQP was solved")
        stop = run.budget.stop_reason if pool.status is Status.TIME_LIMIT else pool.status.value
        return Outcome(f"the search of the Gauss-Newton MIQP ended: {stop}")
