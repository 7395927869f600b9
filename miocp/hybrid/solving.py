"""One search or one root relaxation of a hybrid problem. Importing this loads Numba."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from miocp.budget import Budget
from miocp.errors import InfeasibleError
from miocp.hybrid.cut_relaxation import CutRelaxation
from miocp.hybrid.flow_relaxation import FlowRelaxation
from miocp.hybrid.formulations import FORMULATIONS, Formulation, fastest, require_finite_bounds
from miocp.hybrid.graphs import histories
from miocp.hybrid.miqp import plain_program
from miocp.hybrid.periods import Periods
from miocp.hybrid.tightening import tightened
from miocp.solvers import gurobi, scip
from miocp.solvers.backends import solve_mixed_integer
from miocp.solvers.clarabel import require_clarabel
from miocp.solvers.native.branch_and_bound import BranchAndBound
from miocp.solvers.piqp import QpSolver
from miocp.solvers.program import Result, Status, Stopping
from miocp.solvers.vetting import is_settled

_EXTERNAL = {"scip": scip.solve, "gurobi": gurobi.solve}
_REQUIREMENTS = {
    "native": require_clarabel,
    "scip": scip.require_scip,
    "gurobi": gurobi.require_gurobi,
}
_UNSETTLED = (Status.WORK_LIMIT, Status.FAILED)
_MEMORIES = (2, 3, 5, 7)
_MOST_HISTORIES = 128
_LARGEST_GRAPH = 60_000


@dataclass(frozen=True, eq=False)
class Formulated:
    """A problem under one formulation. Results are in the original variables."""

    stages: Periods
    name: str
    tighten: bool

    @classmethod
    def of(cls, stages: Periods, name: str, backend: str, *, tighten: bool) -> "Formulated":
        """Resolve "auto", tighten the bounds, and refuse what the formulation cannot take."""
        outside = np.flatnonzero(stages.lower[0] > stages.upper[0])
        if len(outside):
            raise infeasible(f"entry {outside[0]} of the initial state is outside its bounds")
        narrower = tightened(stages) if tighten else stages
        if narrower is None:
            raise infeasible()
        name = fastest(narrower, backend) if name == "auto" else name
        if name != "miqp":
            require_finite_bounds(narrower, name)
        if backend != "native" or FORMULATIONS[name].graph is not None:
            _REQUIREMENTS[backend]()
        return cls(narrower, name, tighten)

    def root(self, budget: Budget) -> Result:
        plain = QpSolver(plain_program(self.stages)).solve()
        if self.name == "miqp" or plain.x is None:
            return plain
        z = plain.x[self.stages.positions[2]]
        if np.abs(z - np.round(z)).max() < 1e-9:
            return plain
        strong = self._relaxation(budget, gap=1e-7, runs=False).root()
        # Cuts approach their limit from below, and where they add nothing, the QP is that limit.
        return replace(strong, bound=max(strong.bound, plain.bound))

    def search(self, backend: str, budget: Budget, gap: float, max_nodes: int | None) -> Result:
        in_order = self.name != "miqp" and self.stages.unstable
        tree = BranchAndBound(plain_program(self.stages), gap, in_order=in_order)
        if self.name == "miqp" and backend == "native":
            return tree.search(budget, max_nodes)
        if self.name == "miqp":
            return self._search_outside(tree, backend, budget, max_nodes)
        # In closed loop most problems end at the QP, which is far cheaper than a strong root.
        root = tree.search(budget, 1)
        if root.status not in _UNSETTLED:
            return root
        if tree.pool and tree.qp.scaling is not None and is_settled(tree.qp.scaling, root, gap):
            return replace(root, status=Status.OPTIMAL)
        if backend != "native":
            return self._search_outside(tree, backend, budget, max_nodes)
        relaxation = self._relaxation(budget, gap, runs=self.tighten)
        if self.name == "history" and isinstance(relaxation, FlowRelaxation):
            relaxation, root = self._deepened(relaxation, tree, budget)
            if root.status not in _UNSETTLED:
                return root
        if not tree.pool:
            tree.search(budget.share(0.3), 2 * len(tree.integers))
        result = tree.search(budget, max_nodes, strengthening=relaxation)
        return replace(result, bound=max(result.bound, root.bound))

    def _relaxation(
        self, budget: Budget, gap: float, *, runs: bool
    ) -> CutRelaxation | FlowRelaxation:
        if self.name == "cuts":
            return CutRelaxation(self.stages, budget, gap, runs=runs)
        runs &= self.name != "history"  # whose graph has no such runs
        formulation = FORMULATIONS[self.name]
        return FlowRelaxation(self.stages, formulation, budget, tighten=self.tighten, runs=runs)

    def _deepened(
        self, relaxation: FlowRelaxation, tree: BranchAndBound, budget: Budget
    ) -> tuple[FlowRelaxation, Result]:
        """Remember more modes for as long as that pays: it is far cheaper than branching."""
        root = tree.search(budget, 1, strengthening=relaxation)
        for memory in _MEMORIES:
            if (
                root.status not in _UNSETTLED
                or (self.stages.shape[3] + 1) ** memory > _MOST_HISTORIES
            ):
                break
            formulation = Formulation(partial(histories, memory=memory))
            deeper = FlowRelaxation(
                self.stages, formulation, budget, tighten=self.tighten, runs=False
            )
            if deeper.size > _LARGEST_GRAPH:
                break
            before, root = root.bound, tree.search(budget, 1, strengthening=deeper)
            root = replace(root, bound=max(root.bound, before))
            if tree.pool and root.bound - before < 0.1 * (tree.objective - before):
                break
            relaxation = deeper
        return relaxation, root

    def _search_outside(
        self, tree: BranchAndBound, backend: str, budget: Budget, max_nodes: int | None
    ) -> Result:
        """Hand the root formulation to another solver, and complete its schedules by our QP."""
        program = tree.program
        if self.name == "miqp":
            result = solve_mixed_integer(
                program, backend, budget, gap=tree.gap, max_nodes=max_nodes
            )
        else:
            relaxation = self._relaxation(budget, max(tree.gap, 1e-4), runs=self.tighten)
            if isinstance(relaxation, CutRelaxation):
                relaxation.root()
                program, cones = relaxation.with_cones()
            elif (model := relaxation.model(self.stages.allowed)) is None:
                return Result(Status.INFEASIBLE)
            else:
                program, cones = model.mixed_integer(), model.cones
            stopping = Stopping(tree.gap, max_nodes)
            result = _EXTERNAL[backend](program, budget, None, stopping, cones)
        for point in result.pool[:3]:
            tree.offer(point[program.integer])
        if not tree.pool:
            failure = Status.FAILED if result.status is Status.OPTIMAL else result.status
            return Result(failure, bound=result.bound, nodes=result.nodes)
        # Its proof counts only if its tolerances have not hidden a part of the cost.
        allowance = (tree.gap + 1e-5) * max(abs(tree.objective), 1.0)
        unproved = result.status is Status.OPTIMAL and tree.objective > result.bound + allowance
        status = Status.FAILED if unproved else result.status
        return replace(result, status=status, x=tree.pool[0].x, objective=tree.objective)


def infeasible(
    cause: str = "no schedule of modes keeps the states within their bounds",
) -> InfeasibleError:
    return InfeasibleError(
        f"The hybrid problem is infeasible (proved): {cause}. Widen lower and upper, or G and H.",
        proved=True,
    )
