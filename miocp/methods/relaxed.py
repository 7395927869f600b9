"""Step S1: the problem with each 0/1 column free between 0 and 1."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from miocp.budget import Budget
from miocp.errors import InfeasibleError, ModelError
from miocp.limits import MAX_STEPS
from miocp.methods.base import Method, Outcome
from miocp.methods.run import Run, nlp_error
from miocp.solvers.ipopt import Bounds, NlpResult
from miocp.solvers.program import Status
from miocp.switching.inequalities import inequalities
from miocp.transcription.assembly import build_nlp
from miocp.transcription.bounds import bounds_at
from miocp.transcription.instance import FEASIBLE, Point
from miocp.transcription.schemes import Shooting
from miocp.validation import choice, count

_LINEARISATION_POINTS = 200
# The second-order solver's cost and the transcription's may differ by this share.
_AGREEMENT = 0.01


@dataclass(frozen=True)
class Relaxed(Method):
    """The relaxed problem. As another method's `relaxation`, it sets that method's first step.

    Args:
        rules: Include the switching rules and costs, as linear inequalities.
        solver: "simultaneous" optimises states and controls together. "second_order" is the
            single shooting of Plate et al., for quadratic costs and control-affine dynamics.
        steps: The linearisation points of "second_order" in each interval. By default the steps of
            a `Shooting("exponential")`, else enough for 200 points in all.
    """

    name = "relaxed"
    rules: bool = False
    solver: str = "simultaneous"
    steps: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.rules, bool):
            raise ModelError(f"rules must be True or False, not {self.rules!r}.")
        choice("solver of Relaxed", self.solver, ("simultaneous", "second_order"))
        if self.solver == "second_order" and self.rules:
            raise ModelError("The second-order solver takes no rules. Drop rules= or solver=.")
        if self.steps is not None:
            if self.solver != "second_order":
                raise ModelError(
                    "steps of Relaxed belongs to solver='second_order'. For the default solver "
                    "pass transcription=Shooting(..., steps=)."
                )
            object.__setattr__(self, "steps", count("steps", self.steps, 1, MAX_STEPS))

    def _search(self, run: Run) -> Outcome:
        point = self._solve(run, run.budget)
        if not run.relaxed_converged:
            return Outcome(f"{run.budget.stop_reason}; relaxed, so not integer")
        exempt = "; relaxed, so exempt from integrality and rules" * bool(point.columns.size)
        if run.instance.model.linear_quadratic:
            return Outcome(f"the problem is a convex QP{exempt}", optimal=not exempt)
        return Outcome(f"local optimum{exempt}")

    def _solve(self, run: Run, budget: Budget | None = None) -> Point:
        """The relaxed solution; at a limit the last iterate, which is still worth rounding."""
        if run.relaxed is not None:
            return run.relaxed
        instance, is_first_step = run.instance, budget is None
        budget = budget or run.budget.share(0.7 if instance.simulable else 0.5)
        with budget.timed("relax"):
            optimise = self._second_order if self.solver == "second_order" else self._simultaneous
            point, result = optimise(run, run.guess, budget)
        if is_first_step and result.status is Status.WORK_LIMIT and np.isfinite(point.objective):
            # Ipopt circles a kink at the optimum, and so ends close to it.
            run.details["relaxation"] = f"its last iterate was used (Ipopt: {result.message})"
        elif result.status not in (Status.OPTIMAL, Status.TIME_LIMIT):
            subject = "The relaxed problem" if instance.switching.groups else "The problem"
            error = nlp_error(subject, point, result, budget)
            if isinstance(error, InfeasibleError) and _proved_infeasible(run):
                text = str(error).replace(
                    "Ipopt's local verdict, not a proof", "proved, as it is linear"
                )
                error = InfeasibleError(text, proved=True)
            raise error
        run.relaxed_converged = result.status is Status.OPTIMAL
        run.relaxed = replace(point, objective=result.objective)
        return run.relaxed

    def _simultaneous(self, run: Run, start: Point, budget: Budget) -> tuple[Point, NlpResult]:
        instance, bounds = run.instance, bounds_at(run.guess)
        optimise = _optimise_with_rules if self.rules else instance.optimise
        point, result = optimise(start, bounds, budget)
        if result.status not in (Status.OPTIMAL, Status.TIME_LIMIT):
            # A simulated or warm start can lie in a bad basin; a constant one rarely shares it.
            states = np.tile(run.guess.states[0], (len(instance.grid), 1))
            constant = instance.point(states, run.guess.controls, run.guess.columns, None)
            if not np.array_equal(constant.w, start.w) or start.duals:
                second = optimise(constant, bounds, budget)
                if second[1].status is Status.OPTIMAL:
                    return second
        return point, result

    def _second_order(self, run: Run, start: Point, budget: Budget) -> tuple[Point, NlpResult]:
        """Its controls under the run's transcription, corrected there if the two disagree."""
        from miocp.methods.second_order.forms import check_fit
        from miocp.methods.second_order.solver import optimise

        check_fit(run.instance)
        scheme, steps = run.instance.transcription, self.steps
        if steps is None and isinstance(scheme, Shooting) and scheme.integrator == "exponential":
            steps = scheme.steps
        steps = steps or math.ceil(_LINEARISATION_POINTS / run.instance.scenario.intervals)
        point, result = optimise(start, bounds_at(start), budget, steps)
        run.details |= {"second_order": result.message, "relaxed_iterations": result.iterations}
        agrees = math.isclose(point.objective, result.objective, rel_tol=_AGREEMENT, abs_tol=1e-9)
        if result.status is Status.OPTIMAL and agrees and point.violation <= FEASIBLE:
            return point, replace(result, objective=point.objective)
        if result.status is Status.TIME_LIMIT and agrees:
            return point, replace(result, objective=point.objective)
        run.details["second_order"] += "; finished by the simultaneous solver"
        usable = agrees and result.status is Status.OPTIMAL
        return self._simultaneous(run, point if usable else start, budget)


def check_relaxation(relaxation: object) -> None:
    if not isinstance(relaxation, Relaxed):
        raise ModelError(f"relaxation must be a Relaxed(...), not {relaxation!r}.")


def _proved_infeasible(run: Run) -> bool:
    from miocp.solvers.qp import QpSolver
    from miocp.transcription.linearisation import Linearisation

    if not run.instance.model.linear_quadratic:
        return False
    return QpSolver(Linearisation(run.guess).relaxation).solve().status is Status.INFEASIBLE


def _optimise_with_rules(start: Point, bounds: Bounds, budget: Budget) -> tuple[Point, NlpResult]:
    instance = start.instance
    layout, rules = instance.layout, inequalities(instance.switching)
    size, scale = layout.size + rules.extra, instance.built.scale
    where = np.append(layout.columns.ravel(), np.arange(layout.size, size))
    placing = sparse.eye_array(size, format="csr")[where]
    linear = (rules.matrix @ placing, placing.T @ rules.cost)
    solver = build_nlp(instance.stages, layout, scale, instance.ipopt, linear)
    widened = Bounds(
        np.append(bounds.lower / scale, np.zeros(rules.extra)),
        np.append(bounds.upper / scale, np.ones(rules.extra)),
        np.append(bounds.row_lower, np.full(len(rules.upper), -np.inf)),
        np.append(bounds.row_upper, rules.upper),
    )
    first = np.append(start.w / scale, np.zeros(rules.extra))
    result = solver.solve(first, widened, budget, instance.parameters)
    point = instance.settle(np.clip(result.x[: layout.size] * scale, bounds.lower, bounds.upper))
    return point, replace(result, objective=result.objective + rules.offset)
