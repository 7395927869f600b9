"""When a step tries to prove its plan first, and so solves no relaxed problem."""

import math
from dataclasses import dataclass

from miocp.effort import CHEAP_PROOF_WORK, FEW_SCHEDULES, LONGEST_PAUSE, WINDOWS_AFTER_PROOF
from miocp.methods import search
from miocp.methods.auto import Auto
from miocp.methods.base import Method
from miocp.methods.exact import Exact
from miocp.mpc.shifting import old_intervals
from miocp.steps.prove import ENUMERATED, enumerate_schedules
from miocp.steps.prove_compiled import prove_compiled
from miocp.steps.resolve import resolve
from miocp.steps.run import Outcome, Run
from miocp.transcription.instance import Instance, Point

# With fewer seconds for a step, the relaxed problem would use them all.
_SECONDS_FOR_SEARCH_ONLY = 0.02


@dataclass(frozen=True)
class Proofs:
    """How many windows have passed since the last proof: of any kind, and by compiled search."""

    since_any: int = WINDOWS_AFTER_PROOF + 1
    since_compiled: int = -1

    def after(self, proved: bool, compiled: bool) -> "Proofs":
        return Proofs(
            0 if proved else self.since_any + 1, 0 if compiled else self.since_compiled + 1
        )


def proof_work(method: Method, instance: Instance) -> float:
    """The operations that a method gives to a proof; none if it is not of that kind."""
    if not (instance.simulable and instance.switching.groups):
        return 0.0
    if isinstance(method, Auto):
        return method.effort * CHEAP_PROOF_WORK
    return CHEAP_PROOF_WORK if method == Exact() else 0.0


def try_compiled(method: Method, run: Run, plan: Point, proofs: Proofs) -> bool | None:
    """Search from the last `plan`. Returns what `prove_compiled` does, or None without a try.

    After failures it is tried ever more rarely, as its work is then lost.
    """
    work, misses = proof_work(method, run.instance), proofs.since_compiled
    due = misses <= 0 or misses.bit_count() == 1 or misses % LONGEST_PAUSE == 0
    if not work or run.budget.expired:
        return None
    if not due and run.budget.remaining > _SECONDS_FOR_SEARCH_ONLY:
        return None
    switching, guide = run.instance.switching, None
    if switching.intervals * math.log(switching.combinations) > math.log(FEW_SCHEDULES):
        guide = plan.columns[old_intervals(plan.instance.grid, switching.grid)]
    return prove_compiled(run, work, guide, nonlinear=proofs.since_any <= WINDOWS_AFTER_PROOF)


def load_compiled(method: Method, instance: Instance, proved: bool) -> None:
    """Record the model and load the search after the first window, where there is time for it."""
    if proof_work(method, instance):
        from miocp.search.compiled.window import load_search

        load_search(instance, nonlinear=proved)


def after_proof(method: Method, instance: Instance) -> Method:
    """How a method goes on from a proved window, if the compiled search does not take it."""
    work = proof_work(method, instance)
    if not work:
        return method
    from miocp.search.forward import fits_one_automaton

    fits = isinstance(method, Exact) or fits_one_automaton(instance.switching)
    return _ProofFirst(method, work) if fits else method


@dataclass(frozen=True)
class _ProofFirst(Method):
    """The shifted plan is so tight a bound that enumeration often needs nothing else."""

    name = "proof_first"
    _improves_start = True
    method: Method
    work: float

    def _search(self, run: Run) -> Outcome:
        if run.start is not None:
            resolve(run, run.start.columns, run.start)
        if enumerate_schedules(run, self.work)[1]:
            return ENUMERATED
        return search(self.method, run)
