"""A cost turned into a constraint, so that what is known about ranks says something about costs."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from rankmin.core.presolve.prepare import prepare
from rankmin.core.program import Limit, Point, Program
from rankmin.core.program.check import check
from rankmin.core.program.cones import Cones
from rankmin.core.program.relaxation import ConvexSet, constrained
from rankmin.core.proofs.rank_bounds import RankBounds
from rankmin.core.proofs.ranks import rank_bounds_of
from rankmin.core.proofs.rays import exact_ray
from rankmin.core.structure import Structure
from rankmin.methods.findings import gap
from rankmin.methods.search import Search
from rankmin.methods.stages.ranks import RankSearch

_BISECTIONS = 14
_UNDERCUT = 0.02  # of the distance to the bound
_REASON = "a lower cost needs higher ranks"


def capped(program: Program, level: float) -> Program:
    """The points of cost at most `level`, in unknowns that `restore` takes to the program's."""
    unit = float(np.linalg.norm(program.cost))
    if np.isfinite(level):
        row, most = sparse.csr_array(program.cost[None] / unit), (level - program.offset) / unit
        program = constrained(program, ConvexSet(row, np.array([most]), Cones(nonneg=1)))
    zero, same = np.zeros(program.size), sparse.eye_array(program.size, format="csr")
    return prepare(replace(program, cost=zero, offset=0.0, basis=same, origin=zero))


def lifted(point: Point, inner: Program, outer: Program) -> Point:
    """A point of a capped program, in the program that it came from."""
    x = inner.restore(point.x)
    if inner.complete:
        return Point(x)
    parts = zip(inner.spectra(point), inner.blocks, outer.blocks, strict=True)
    spectra = (f.with_values(f.values * (a.units / b.units)[:, None]) for f, a, b in parts)
    return Point(x, tuple(spectra))


def below_best(search: Search) -> Search:
    """The search for a point of the best's ranks and a lower cost; or for any, without a best."""
    program, best, level = search.program, search.best, np.inf
    limits = program.limits
    if best is not None:
        priced = float(program.piece_weights @ best.ranks)
        cost = best.value - priced
        room = min(
            cost - search.found.cost_bound,
            abs(cost - program.offset) + np.linalg.norm(program.cost),
        )
        level = cost - max(_UNDERCUT * room, gap(program, best.value))
        limits = (*limits, Limit(program.weights, priced))
    inner = search.within(
        replace(capped(program, level), limits=limits, weights=0 * program.weights)
    )
    inner.found.raise_rank_bounds(rank_bounds_of(inner.structure, search.clock))
    if inner.program.contradiction:
        inner.found.rule_out(inner.program.contradiction)
    return inner


def run(search: Search, _: float) -> None:
    """Show that low costs need high ranks, as Eckart and Young's theorem does."""
    _raise_bound(search)
    search.minima.examined = search.standing


def _raise_bound(search: Search) -> None:
    best, low = search.incumbent, search.found.value_bound
    if best == np.inf or not search.program.complete:
        return
    high = best - gap(search.program, best) / 2
    if _unreachable(search, high):
        search.found.raise_value_bound(high, _REASON)
    elif np.isfinite(low) and _unreachable(search, low + (high - low) / 2**6):
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if _unreachable(search, middle) else (low, middle)
        search.found.raise_value_bound(low, _REASON)


def _unreachable(search: Search, value: float) -> bool:
    """Each bound on the ranks leaves less for the cost, which may raise that bound again."""
    program, bounds = search.program, search.rank_bounds
    while True:
        spent = bounds.least(program.weights)
        if bounds.breaks_limits(program) or value - spent < search.found.cost_bound:
            return True
        inner = capped(program, value - spent)
        if inner.contradiction:
            return True
        found = rank_bounds_of(Structure(inner), search.clock)
        bounds = bounds.joined(
            RankBounds.of(program, terms=found.terms, total=found.total), program
        )
        if bounds.least(program.weights) <= spent and not bounds.breaks_limits(program):
            return False


def prove_unbounded(search: Search) -> None:
    """Look for a ray of falling cost along which the ranks stay within the limits."""
    program = search.program
    blocks = tuple(replace(block, g=0 * block.g) for block in program.blocks)
    cone = replace(program, b=0 * program.b, blocks=blocks, offset=0.0)
    ends = []
    for part, level in ((cone, -float(np.linalg.norm(program.cost))), (program, np.inf)):
        inner = search.within(replace(capped(part, level), weights=np.ones(len(program.weights))))
        if not inner.program.contradiction:
            RankSearch(inner, 0.1 * search.effort).run()
        if inner.best is None:
            if part is program and (inner.found.infeasibility or inner.program.contradiction):
                search.found.rule_out("no point meets the constraints")
            return
        ends.append(inner.program.restore(inner.best.point.x))
    ray, base = exact_ray(search.convex, program.cost, ends[0]), ends[1]
    if ray is None:
        return
    # The rank at a point picked at random is the largest along the line.
    far = check(program, Point(base + search.rng().uniform(1, 2) * ray))
    accept = search.hints.accept
    if far.feasible and program.within_limits(far.ranks) and (accept is None or accept(far)):
        search.found.ray = base, ray
