"""The default method: all the others in the order that pays, keeping the best plan."""

import math
from dataclasses import dataclass

from miocp.errors import InfeasibleError, SolveError
from miocp.methods.base import Method, Outcome
from miocp.methods.exact import enumerate_schedules, search_true_model
from miocp.methods.gauss_newton import GaussNewton
from miocp.methods.lagrangian import rescue
from miocp.methods.relaxed import Relaxed, check_relaxation
from miocp.methods.run import Run
from miocp.solvers.program import Status
from miocp.validation import Array, number

_RELINEARISATIONS = 3
_CANDIDATES = 3
# Local moves with continuous controls: at most this many variables in all their NLPs, and moves.
_MOVE_WORK, _MOST_MOVES = 6e4, 30
# Operations for the exact search while there is a plan to beat, and while there is none.
_CHEAP_ENUMERATION, _LAST_RESORT_ENUMERATION = 1e8, 4e9


@dataclass(frozen=True)
class Auto(Method):
    """Relax, round by CIA, improve by Gauss-Newton and by search on the true model.

    Args:
        effort: Scales the counted work of the searches.
        relaxation: The options of step S1.
    """

    name = "auto"
    _improves_start = True
    effort: float = 1.0
    relaxation: Relaxed = Relaxed()

    def __post_init__(self) -> None:
        number("effort", self.effort, 0, strict=True)
        check_relaxation(self.relaxation)

    def _search(self, run: Run) -> Outcome:
        starts = run.resolve_start()
        try:
            outcome = self._decompose(run, starts)
        except SolveError as error:
            if isinstance(error, InfeasibleError) and error.proved:
                raise
            run.failure, outcome = error, Outcome(f"the decomposition failed: {error}")
        if outcome.optimal:
            return outcome
        if run.instance.simulable:
            outcome = self._search_forward(run, starts)
        elif run.budget.expired:
            outcome = Outcome(run.budget.stop_reason)
        return rescue(run, self.effort) or outcome

    def _decompose(self, run: Run, starts: list[Array]) -> Outcome:
        newton = GaussNewton(effort=self.effort, relaxation=self.relaxation)
        relaxed = self.relaxation._solve(run)
        starts += newton._rounded(run)
        for schedule in starts:
            run.resolve(schedule)
        if run.plans and run.search_budget().expired:
            return Outcome(run.budget.stop_reason)
        exact = newton._is_exact(run)
        pool = newton._choose(run, relaxed, starts, run.search_budget(0.9 if exact else 0.4))
        newton._resolve(run, pool, 1 if exact else _CANDIDATES)
        starts += [candidate.schedule for candidate in pool.candidates[:1]]
        if exact:
            newton._report(run, pool)
            return newton._outcome(run, pool)
        if not run.instance.simulable:
            self._relinearise(run)
            self._move_switching_times(run)
        if not run.plans and pool.status is Status.INFEASIBLE:
            newton._outcome(run, pool)
        return Outcome("no better plan was found near the best")

    def _relinearise(self, run: Run) -> None:
        """The MIQP misranks schedules far from its point, so move that point to the best plan."""
        newton = GaussNewton(effort=self.effort / 2)
        last = None
        for _ in range(_RELINEARISATIONS):
            at = run.plans[0] if run.plans else run.closest
            if at is None or at is last or run.search_budget().expired:
                return
            last, starts = at, [plan.columns for plan in run.plans[:1]]
            pool = newton._choose(run, at, starts, run.search_budget(0.4))
            fresh = [own for own in pool.candidates if run.is_new(own.schedule)]
            for candidate in fresh[:_CANDIDATES]:
                promised = run.objective - candidate.cost
                if promised <= 0 or run.budget.expired:
                    break
                plan = run.resolve(candidate.schedule, at if starts else None, optional=True)
                if plan is not None and plan.objective > run.objective + promised:
                    break  # this linearisation is not to be trusted that far

    def _move_switching_times(self, run: Run) -> None:
        """Local moves on the true model. Each costs an NLP, so a cheaper model proposes them."""
        from miocp.search.proposals import propose

        trials = math.ceil(self.effort * min(_MOVE_WORK / run.instance.layout.size, _MOST_MOVES))
        while run.plans and trials > 0 and not run.search_budget().expired:
            best = run.plans[0]
            with run.budget.timed("search"):
                proposals = propose(best, self.effort, run.search_budget(0.5))
            for schedule in filter(run.is_new, proposals):
                run.resolve(schedule, best, optional=True)
                trials -= 1
                if run.plans[0] is not best or trials == 0 or run.search_budget().expired:
                    break
            if run.plans[0] is best:
                return

    def _search_forward(self, run: Run, starts: list[Array]) -> Outcome:
        from miocp.search.forward import fits_one_automaton

        if not (run.budget.expired and run.plans):
            search_true_model(
                run, [plan.columns for plan in run.plans[:1]] or starts, self.effort, 0.7
            )
        if fits_one_automaton(run.instance.switching) and not run.budget.expired:
            work = self.effort * (_CHEAP_ENUMERATION if run.plans else _LAST_RESORT_ENUMERATION)
            if enumerate_schedules(run, work, optional=True)[1]:
                return Outcome("every other schedule is proved no better", optimal=True)
        if run.search_budget().expired:
            return Outcome(run.budget.stop_reason)
        return Outcome("no better plan was found within the search effort")
