"""Step S2 of Gauss-Newton: the MIQP, solved with what is known of its structure in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from miocp.budget import Budget
from miocp.effort import (
    CANDIDATE_OVERHEAD,
    MILP_NODE_RANGE,
    MILP_NONZEROS,
    MIQP_FORWARD_WORK,
    MIQP_NODES,
    MIQP_NONZEROS,
    WINDOW_NODES,
)
from miocp.lazy import sparse
from miocp.search.depth_first import depth_first, within_reach
from miocp.search.forward import Ranking, fits_one_automaton, forward_choices, search_forward
from miocp.search.linear_stepper import LinearStepper
from miocp.search.neighbourhoods import (
    improve_by_moves,
    improve_by_windows,
    improve_with_controls_held,
    stalls,
)
from miocp.search.space import CostToGo, JointModes
from miocp.solvers.backends import solve_mixed_integer
from miocp.solvers.native.branch_and_bound import BranchAndBound
from miocp.solvers.native.diagonal_shift import shift_diagonal
from miocp.solvers.program import Program, Result, Status, relative_gap
from miocp.transcription.linearisation import Linearisation
from miocp.validation import Array

_POOL_SIZE = 10
# The share of the nodes that a proof may take before the wide forward search.
_EARLY_PROOF = 0.5
# With no more than this to gain, the tree gets no extra work for a proof.
_SMALL_GAP = 5e-3
_SETTLED = (Status.OPTIMAL, Status.INFEASIBLE)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A schedule and its cost on the MIQP."""

    cost: float
    schedule: Array


@dataclass(frozen=True, eq=False)
class Pool:
    """The best schedules, best first. None has an MIQP cost below `bound`."""

    status: Status
    candidates: list[Candidate]
    bound: float


def solve_miqp(
    model: Linearisation,
    starts: list[Array],
    budget: Budget,
    *,
    backend: str = "native",
    effort: float = 1.0,
    prove: bool = False,
    tree: bool = True,
    barred: Sequence[Array] = (),
) -> Pool:
    """Search the MIQP from schedules that keep the rules.

    Args:
        effort: Scales the counted work of the licence-free back end; infinite lifts its limit.
        prove: Spend that work on closing the gap, because the MIQP is the problem itself.
        tree: False leaves a problem without continuous controls to the forward search alone.
        barred: Schedules that the tree is not to return.
    """
    forward = Pool(Status.WORK_LIMIT, [], -math.inf)
    if backend == "native" and model.instance.simulable:
        forward = _forward(model, starts, budget.share(0.5 if prove else 1.0), effort)
        settled = forward.status in _SETTLED
        if settled or not tree or (forward.candidates and not prove and effort < math.inf):
            return forward
        starts = [candidate.schedule for candidate in forward.candidates[:1]] or starts

    linear = model.relaxation.hessian is None
    program = model.miqp(tight=linear or (prove and backend == "native"))
    program = _without(program, model.layout.columns, barred)
    if backend == "native" and not linear:
        program = shift_diagonal(program)
        gaps = (relative_gap(best.cost, forward.bound) for best in forward.candidates)
        hard = prove and next(gaps, math.inf) > _SMALL_GAP
        result = _branch_and_bound(model, program, starts, budget, effort * (8 if hard else 1))
    else:
        start = np.zeros(len(program.cost)) if starts else None
        if start is not None:
            start[model.layout.columns] = starts[0]
        most = np.clip(MILP_NONZEROS / (program.matrix.nnz + 1), MILP_NODE_RANGE[0], MIQP_NODES)
        most = MIQP_NODES if prove else most
        nodes = int(effort * most) if backend != "gurobi" and effort < math.inf else None
        solver = "highs" if backend == "native" else backend
        result = solve_mixed_integer(program, solver, budget, start=start, max_nodes=nodes)
    found = [
        Candidate(program.objective(x), np.round(x[model.layout.columns]) + 0.0)
        for x in result.pool
    ]
    return Pool(result.status, found or forward.candidates, max(result.bound, forward.bound))


def _without(program: Program, columns: Array, schedules: Sequence[Array]) -> Program:
    """With a row for each schedule that some column must differ from it."""
    if not schedules:
        return program
    ones = np.array([schedule.ravel() for schedule in schedules])
    picking = sparse.eye_array(len(program.cost), format="csr")[columns.ravel()]
    return program.with_rows(sparse.csr_array(1 - 2 * ones) @ picking, 1 - ones.sum(axis=1), np.inf)


def _forward(model: Linearisation, starts: list[Array], budget: Budget, effort: float) -> Pool:
    stepper, switching = LinearStepper(model), model.instance.switching
    tangent = CostToGo.tangent(model)
    to_go = tangent or CostToGo.constant(np.zeros(switching.intervals), len(stepper.start))
    work = _forward_work(model, effort)
    nodes = 0.5 * work / (stepper.work + CANDIDATE_OVERHEAD)
    status, bound = Status.WORK_LIMIT, -math.inf
    if tangent is not None:
        bound = float(tangent(0, stepper.start))

    def prove(ranking: Ranking, nodes: float = _EARLY_PROOF * nodes) -> bool:
        nonlocal status, bound
        if tangent is None or not fits_one_automaton(switching) or budget.expired:
            return False
        tree = (stepper, JointModes.of(switching), tangent, ranking.objective, nodes)
        if within_reach(*tree):
            proof = depth_first(*tree, budget, model.instance.constant_cost, gap=1e-7)
            status, bound = proof.status, max(bound, proof.bound)
            if proof.schedule is not None:
                ranking.add(proof.objective, proof.schedule)
        return status in _SETTLED

    ranking = search_forward(stepper, switching, to_go, starts, work, budget, prove)
    if status not in _SETTLED:
        prove(ranking, nodes)
    return Pool(status, [Candidate(*entry) for entry in ranking.best(_POOL_SIZE)], bound)


def _branch_and_bound(
    model: Linearisation, program: Program, starts: list[Array], budget: Budget, effort: float
) -> Result:
    tree = BranchAndBound(program)
    allowance = int(min(effort * MIQP_NONZEROS / (program.matrix.nnz + 4000), 1e15))
    for schedule in starts:
        if not budget.expired:
            tree.offer(schedule.ravel())
    columns = model.layout.columns.size
    root = tree.relax(np.zeros(columns), np.ones(columns))
    if root.status is Status.INFEASIBLE:
        return root
    heuristics = budget.share(0.8)
    # Where the allowance lets a dive reach its depth, that is often all a small problem needs.
    if allowance > 4 * columns or not tree.pool:
        dive = tree.search(budget.share(0.3), min(columns + 20, 400))
        if dive.status not in (Status.WORK_LIMIT, Status.TIME_LIMIT):
            return dive
    if not model.instance.simulable:
        improve_with_controls_held(tree, model, root, 5 * _forward_work(model, effort), heuristics)
    # On a program this large, one move gains too small a share of the cost to be worth its QP.
    most = 0 if model.is_costly else 2000
    ends_at = min(3 * allowance // 4, tree.qp.solves + most)
    # Too few nodes to reach a leaf, or to visit most windows, would only be wasted.
    branches = allowance > max(min(columns, 8 * WINDOW_NODES), columns / 4) or not tree.pool
    while tree.pool and tree.qp.solves < ends_at and not heuristics.expired:
        before = tree.objective
        improve_by_moves(tree, model, ends_at, heuristics)
        if branches:
            improve_by_windows(tree, model, ends_at, heuristics)
        if not branches or stalls(tree, model, before):
            break
    final = tree.search(budget, max(allowance - tree.qp.solves, 1) if branches else 0)
    return replace(final, bound=max(final.bound, min(root.bound, final.objective)))


def _forward_work(model: Linearisation, effort: float) -> float:
    return min(effort, 10) * MIQP_FORWARD_WORK * forward_choices(model.instance.switching)
