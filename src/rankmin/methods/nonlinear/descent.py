"""One descent of a program at fixed ranks: gradients first, and Newton steps if it is promising."""

from dataclasses import dataclass, replace

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.clock import Clock
from rankmin.core.nonlinear.fixed_ranks import AtRanks
from rankmin.core.nonlinear.problem import LocalEnd, Nonlinear
from rankmin.methods.nonlinear import gradients, uno
from rankmin.methods.nonlinear.alternation import alternate
from rankmin.methods.nonlinear.finishing import by_slsqp, onto_rows, suits_slsqp

MOST_STEP_WORK = 0.25  # nominal seconds; with dearer Newton steps, other stages do better
MEETS_ROWS = 1e-8
_ROUGH, _FINE = 1e-7, 1e-15  # gains at which a descent within bounds ends
_ROUGH_SWEEP, _FINE_SWEEP = 1e-6, 1e-9  # the same for alternation, which has no quick last steps
_NEAR_BARRIER, _SOME_WAY = 1e-4, 1e-2
_NEWTON_SHARE = 0.7
_EVEN_RATIO = 15.0  # of the works of their steps, at which both methods are as quick
_SHRINK, _CLOSE = 0.1, 1e-6


@dataclass(frozen=True)
class Start:
    """What a descent depends on, so that any worker gives the same result.

    Attributes:
        hopeless: A rough value above this is not worth polishing.
        is_near: Whether it is close to a minimum already, as a relaxation's point may be.
        stiffness: That of the rows in the first descent by gradients.
    """

    form: AtRanks
    kind: str
    z: Array
    clock: Clock
    rng: np.random.Generator
    hopeless: float = np.inf
    is_near: bool = False
    stiffness: float = gradients.STIFF


@dataclass(frozen=True)
class Ending:
    """Where a descent ended, and the cost that its rough part foretold, or infinity.

    A point that is not `polished` meets the rows only roughly.
    """

    kind: str
    end: LocalEnd
    foretold: float
    polished: bool


def takes_newton_steps(problem: Nonlinear) -> bool:
    """Uno needs fewer equations than unknowns."""
    determined = problem.equation_count < problem.size
    return determined and uno.is_installed() and uno.step_work(problem) <= MOST_STEP_WORK


def descend(start: Start) -> Ending:
    """Rows that seem to follow from the bounds are imposed only if the point then breaks them."""
    lean, whole = start.form.lean, start.form.problem
    ending = _descend(lean, start)
    if lean is whole or not ending.polished or whole.at(ending.end.z).violation <= MEETS_ROWS:
        return ending
    again = _descend(whole, replace(start, z=ending.end.z))
    return replace(again, end=replace(again.end, work=again.end.work + ending.end.work))


def _descend(problem: Nonlinear, start: Start) -> Ending:
    if not problem.row_count and not problem.cones.psd:
        return _within_bounds(problem, start)
    newton = takes_newton_steps(problem)
    if start.is_near and newton:
        return Ending(
            start.kind, uno.minimize(problem, start.z, start.clock, _NEAR_BARRIER), np.inf, True
        )
    if newton and _starts_with_newton(problem, start):
        return Ending(start.kind, uno.minimize(problem, start.z, start.clock), np.inf, True)
    rough = gradients.near_a_minimum(
        problem.softened, start.z, start.clock, start.rng, start.stiffness
    )
    foretold = rough.value if rough.converged else np.inf
    if np.inf > foretold > start.hopeless or not (newton or start.form.program.products):
        return Ending(start.kind, rough, foretold, False)
    if not newton:
        fine = gradients.near_a_minimum(problem, rough.z, start.clock, start.rng, accuracy=_CLOSE)
        end = replace(fine, work=rough.work + fine.work)
        if problem.equation_count < problem.size and suits_slsqp(problem) and not problem.cones.psd:
            end = by_slsqp(problem, end, start.clock)
        end = onto_rows(problem, end, start.clock)
        return Ending(start.kind, end, foretold, True)
    if rough.converged or rough.violation < _SOME_WAY:
        end = uno.minimize(
            problem, rough.z, start.clock, _NEAR_BARRIER if rough.converged else _SOME_WAY
        )
    else:
        # Gradients have led nowhere. The central path of matrix inequalities is simplest near zero.
        z = np.clip(start.z * _SHRINK, *problem.bounds) if problem.cones.psd else start.z
        end = uno.minimize(problem, z, start.clock)
    if end.violation >= _SOME_WAY and problem.cones.psd and start.form.program.products:
        end = _feasibility_first(problem, start, end)
    if _SOME_WAY > end.violation > MEETS_ROWS / 10 and start.form.program.products:
        end = onto_rows(problem, end, start.clock)
    return Ending(start.kind, replace(end, work=end.work + rough.work), foretold, True)


def _feasibility_first(problem: Nonlinear, start: Start, failed: LocalEnd) -> LocalEnd:
    """The cost can pull a factor to zero, from where no step meets a matrix inequality."""
    if not start.form.program.has_cost:
        return failed
    costless = replace(problem, cost=0 * problem.cost, smooth=None)
    inside = uno.minimize(costless, start.z, start.clock)
    if not inside.violation <= MEETS_ROWS:
        return replace(failed, work=failed.work + inside.work)
    end = uno.from_inside(problem, inside.z, start.clock)
    return replace(end, work=failed.work + inside.work + end.work)


def _starts_with_newton(problem: Nonlinear, start: Start) -> bool:
    """Where its steps are cheap, for a share of the starts: the two methods end at other minima."""
    if start.kind == "local solve" or problem.cones.psd or problem.softened is not problem:
        return False
    if problem.spheres is not None and len(problem.spheres.radii) == problem.row_count:
        return False
    ratio = uno.step_work(problem) / gradients.step_work(problem)
    return bool(start.rng.random() < min(_NEWTON_SHARE, (_EVEN_RATIO / ratio) ** 2))


def _within_bounds(problem: Nonlinear, start: Start) -> Ending:
    if start.form.program.products and (fit := start.form.multilinear) is not None:
        rough = alternate(problem, fit, start.z, start.clock, _ROUGH_SWEEP)
        if rough.value > start.hopeless:
            return Ending(start.kind, rough, rough.value, False)
        end = alternate(problem, fit, rough.z, start.clock, _FINE_SWEEP)
        return Ending(start.kind, replace(end, work=rough.work + end.work), rough.value, True)
    rough = gradients.within_bounds(problem.softened, start.z, start.clock, _ROUGH)
    if rough.value > start.hopeless:
        return Ending(start.kind, rough, rough.value, False)
    end = gradients.within_bounds(problem, rough.z, start.clock, _FINE, 300)
    work = rough.work + end.work
    if not end.converged and takes_newton_steps(problem) and 30 * uno.step_work(problem) < 3 * work:
        newton = uno.minimize(problem, end.z, start.clock, _NEAR_BARRIER**2, 3 * work)
        end, work = min(end, newton, key=lambda found: found.value), work + newton.work
    return Ending(start.kind, replace(end, work=work), rough.value, True)
