"""The reasons for which a stage of `plan.py` does not run, each with its test."""

import numpy as np

from rankmin.core.arrays import row_lengths
from rankmin.core.subsets.supports import FEW_ENTRIES
from rankmin.methods import relaxing
from rankmin.methods.descent import Descents
from rankmin.methods.nonlinear import uno
from rankmin.methods.nonlinear.descent import MOST_STEP_WORK
from rankmin.methods.search import Search
from rankmin.methods.solve import Solve
from rankmin.methods.stage import Obstacle
from rankmin.methods.stages import restatements
from rankmin.methods.stages.bits import linear, quadratic

_MOST_EQUATIONS = 400  # from a random start, more take Newton's method too many steps
_QUICK_RELAXATION = 1.0  # nominal seconds; it then comes first, for a bound and a start
_CLOSE_TO_BOUND = 3e-5  # a caller's bound has a margin of its own, which no search can close

OfSearch, OfSolve = Obstacle[Search], Obstacle[Solve]


def _suits_gradients(search: Search) -> bool:
    """Structured blocks need Newton steps. Matrix inequalities, and the many degenerate rows of a
    0/1 lift, are left to a conic solver while it is quick."""
    engine, program, cones = search.engine, search.program, search.program.cones
    if search.hints.value_bound is not None:
        return False
    if engine.suits_trailing and engine.form(np.zeros_like(program.full_ranks)) is engine.trailing:
        return False
    if program.smooth is not None or not program.blocks:
        return program.smooth is not None
    curved = cones.psd or cones.triples.size or (cones.nonneg and _is_discrete(search))
    return not (curved and relaxing.work(search) < _QUICK_RELAXATION)


def _is_discrete(search: Search) -> bool:
    return search.structure.is_discrete


def _swaps_settle(search: Search) -> bool:
    return any(name == "count swaps" and outcome.conclusive for name, outcome in search.record)


def _cones_do_not_pay(search: Search) -> bool:
    in_hand = search.answer_stands or (_is_discrete(search) and search.minima.relaxed is not None)
    restarted = any(one.has_run("local restarts") for one in (search, *search.peers))
    unbounded = search.found.value_bound == -np.inf and not (restarted or _swaps_settle(search))
    if not in_hand or search.settings.gap is not None or unbounded:
        return False
    return not relaxing.is_cheap(search.program.size, relaxing.work(search), search.work)


def _relaxation_waits(search: Search) -> bool:
    """A slow relaxation waits for an answer, which a cheaper proof may settle."""
    program = search.program
    if not (program.limits and program.blocks) or search.answer_stands or _is_discrete(search):
        return False
    return relaxing.work(search) > _QUICK_RELAXATION


def _near_callers_bound(search: Search) -> bool:
    if search.hints.value_bound is None or not search.starts or search.best is None:
        return False
    return search.best.value - search.found.value_bound <= _CLOSE_TO_BOUND * abs(search.best.value)


def _opens_by_branching(search: Search) -> bool:
    """The proof of a lift, or of fixed charges, often takes less than the local searches."""
    program = search.program
    if search.starts or search.structure.is_sparse_lift:
        return False
    if program.has_cost and program.counts_entries:
        return True
    slow = program.has_cost and relaxing.work(search) > _QUICK_RELAXATION
    return search.structure.is_rank_one and (search.settings.wants_proof or slow)


def _too_many_entries(search: Search) -> bool:
    return len(search.program.full_ranks) > FEW_ENTRIES and search.settings.gap is None


def _factors_are_free(search: Search) -> bool:
    program = search.program
    return (
        not len(program.b)
        and not search.engine.suits_trailing
        and not any((row_lengths(block.F) == 0).any() for block in program.blocks)
    )


def _newton_steps_are_dear(search: Search) -> bool:
    assert search.structure.at_ranks is not None
    problem = search.structure.at_ranks.lean
    if not problem.row_count and not problem.cones.psd:
        return False
    many = problem.size > problem.equation_count > _MOST_EQUATIONS
    return many or uno.step_work(problem) > MOST_STEP_WORK


def _relaxation_is_dear(search: Search) -> bool:
    return relaxing.least_work(search) > relaxing.allowed_work(search)


FREE_FACTORS = OfSearch("nothing constrains the factors", _factors_are_free)
EDGED_FACTORS = OfSearch(
    "gradients suit a loss with a domain",
    lambda s: (
        s.program.smooth
        and s.program.smooth.has_domain
        and _suits_gradients(s)
        and not s.program.cones.psd
    ),
)
SEPARABLE = OfSearch("the cost is separable", lambda s: s.structure.separable)
RANKS_NOT_FIXED = OfSearch(
    "the ranks are to be chosen, the cost has kinks, or the matrices are huge",
    lambda s: s.structure.at_ranks is None,
)
NO_CHOICE_OF_RANKS = OfSearch(
    "the ranks are fixed, the cost has kinks, or a matrix is known only by some entries",
    lambda s: (
        not (s.program.blocks and s.program.complete)
        or (s.program.smooth and s.program.smooth.has_kinks)
        or s.structure.at_ranks is not None
    ),
)
NO_FIXED_BLOCKS = OfSearch(
    "it is no sparse cost of a large Gram matrix with fixed blocks",
    lambda s: s.structure.fixed_blocks is None,
)
DEAR_STEPS = OfSearch("Newton steps are dear", _newton_steps_are_dear)
DEAR_RELAXATION = OfSearch("it is dear beside the work done", _relaxation_is_dear, fixed=False)
CONVEX = OfSearch(
    "there is no product and no 0/1 variable", lambda s: s.program.is_convex_but_for_ranks
)
BITS = OfSearch("there are 0/1 variables", lambda s: s.program.bits is not None)
NO_PRODUCTS = OfSearch("there is no product", lambda s: not s.program.products)
LIFT_SOLVED = OfSearch(
    "it has been solved", lambda s: any(outcome.bounded for _, outcome in s.record), fixed=False
)
NO_BITS = OfSearch("no unknown takes just two values", lambda s: s.structure.bits is None)
NO_BIT_QUADRATIC = OfSearch(
    "it is no quadratic cost of 0/1 variables under linear rows",
    lambda s: s.structure.bit_quadratic is None,
)
MANY_BITS = OfSearch(
    "the choices are too many",
    lambda s: not (s.structure.bit_quadratic and s.structure.bit_quadratic.can_be_listed),
)
LINEAR_BITS = OfSearch(
    "the cost is linear",
    lambda s: s.structure.bit_quadratic and not s.structure.bit_quadratic.Q.any(),
)
NO_SIGN_TREE = OfSearch("its bounds are dear or weak", lambda s: not quadratic.has_sign_tree(s))
NOT_LINEAR = OfSearch("linear rows state it badly or not at all", lambda s: not linear.applies(s))
WALKS_SUFFICE = OfSearch(
    "the walks have a point, and no proof is asked",
    lambda s: s.has_run("bit walks") and s.best and not s.settings.wants_proof,
    fixed=False,
)
NO_COST = OfSearch("there is no cost", lambda s: not s.program.has_cost)
A_COST = OfSearch("there is a cost", lambda s: s.program.has_cost)
NO_TERMS = OfSearch("there is no rank term", lambda s: not s.program.blocks)
SAMPLED = OfSearch("a matrix is known only by some entries", lambda s: not s.program.complete)
SMOOTH = OfSearch("the cost is kept as a function", lambda s: s.program.smooth is not None)
NOT_SMOOTH = OfSearch("there is no smooth cost", lambda s: s.program.smooth is None)
NOT_A_SPARSE_LIFT = OfSearch("it is no sparse lift", lambda s: not s.structure.is_sparse_lift)
SPARSE_LIFT = OfSearch("it is a sparse lift", lambda s: s.structure.is_sparse_lift)
DISCRETE = OfSearch("each entry of the lift takes one of two values", _is_discrete)
NOT_DISCRETE = OfSearch("it is no lift of two-valued entries", lambda s: not _is_discrete(s))
NO_COUNTS = OfSearch(
    "no row counts two-valued entries under a quadratic cost",
    lambda s: not (_is_discrete(s) and s.structure.two_valued and s.structure.two_valued.counts),
)
SWAPS_SETTLE = OfSearch("swaps within the counts have settled it", _swaps_settle, fixed=False)
NO_SUPPORT = OfSearch("there is no support to choose", lambda s: not s.structure.has_support)
NOT_ONLY_SUPPORTS = OfSearch("not every term is a card", lambda s: not s.program.counts_groups)
MANY_ENTRIES = OfSearch(f"over {FEW_ENTRIES} entries are counted", _too_many_entries)
NO_OPENING = OfSearch(
    "the local searches are the quicker way", lambda s: not _opens_by_branching(s)
)
KINKED_SUPPORT = OfSearch(
    "gradients find no support under kinks",
    lambda s: s.program.smooth and s.program.smooth.has_kinks and s.program.counts_groups,
)
NOT_FOR_GRADIENTS = OfSearch("Newton steps suit it better", lambda s: not _suits_gradients(s))
FOR_GRADIENTS = OfSearch(
    "gradients suit the smooth cost better", lambda s: s.program.smooth and _suits_gradients(s)
)
RANKS_BIND = OfSearch(
    "a term or a constraint reads an unknown",
    lambda s: len(s.program.b) or any(block.F.nnz for block in s.program.blocks),
)
NO_STARTS = OfSearch("no start is given", lambda s: not s.starts, fixed=False)
CALLERS_RELAXATION = OfSearch(
    "the caller gives a bound and a start", lambda s: s.hints.value_bound is not None and s.starts
)
NOT_RESTATABLE = OfSearch("it is not the user's whole problem", lambda s: s.statement is None)

NO_POINT = OfSearch("no point is in hand", lambda s: s.best is None, fixed=False)
HAS_POINT = OfSearch("a point is in hand", lambda s: s.best is not None, fixed=False)
PEER_HAS_POINT = OfSearch(
    "another statement has given a point", lambda s: any(one.best for one in s.peers), fixed=False
)
ANSWER_STANDS = OfSearch("the starts so far agree", lambda s: s.answer_stands, fixed=False)
SMOOTH_ANSWER_STANDS = OfSearch(
    "the starts so far agree on a smooth cost",
    lambda s: s.program.smooth and s.answer_stands,
    fixed=False,
)
TWO_STARTS_AGREE = OfSearch("two kinds of start agree", lambda s: s.two_starts_agree, False)
SPENT = OfSearch("the search has spent its work", lambda s: Descents(s).is_spent, fixed=False)
NEAR_CALLERS_BOUND = OfSearch("the caller's bound is all but met", _near_callers_bound, False)
CONES_DO_NOT_PAY = OfSearch("a conic solve is dear beside the work done", _cones_do_not_pay, False)
RELAXATION_WAITS = OfSearch("it is slow, and no point is in hand", _relaxation_waits, fixed=False)
NO_LOCAL_SOLVE = OfSearch("no local solve has run", lambda s: not s.has_run("local solve"), False)
RELAXED = OfSearch("the relaxation is solved", lambda s: s.has_run("relaxation"), fixed=False)
EXAMINED = OfSearch(
    "there is no new value or bound",
    lambda s: s.incumbent == np.inf or s.standing == s.minima.examined,
    fixed=False,
)
NOT_COARSE = OfSearch(
    "the value is not tiny beside the data",
    lambda s: (
        s.peers or s.has_run("finer units") or not restatements.is_coarse(s.program, s.incumbent)
    ),
    fixed=False,
)

NO_MISFIT = OfSolve("it is no least rank under a smooth misfit", lambda s: s.problem.misfit is None)
MISFIT_LATER = OfSolve(
    "annealing suits this misfit better",
    lambda s: s.problem.misfit and not s.problem.misfit.comes_first,
)
MISFIT_EARLIER = OfSolve(
    "it ran first", lambda s: s.problem.misfit and s.problem.misfit.comes_first
)
NO_REFRAMING = OfSolve("it is no sparse or badly scaled lift", lambda s: not s.problem.reframed)
ALREADY_SEARCHED = OfSolve(
    "the search by ranks has an answer",
    lambda s: any(outcome.conclusive for _, outcome in s.record),
    fixed=False,
)
NO_SMOOTH_COST = OfSolve(
    "no part of the cost is kept as a function",
    lambda s: not s.searches or s.searches[-1].program.smooth is None,
)
CONES_ARE_IDLE = OfSolve(
    "a point is in hand, and their bound is dear or no better",
    lambda s: not restatements.wants_cones(s.searches[-1]),
    fixed=False,
)
SETTLED = OfSolve(
    "a proof has ended the search", lambda s: s.searches and s.searches[-1].finished, fixed=False
)
SMALL_ROWS_HOLD = OfSolve(
    "no small row is broken",
    lambda s: not (s.searches and restatements.breaks_small_rows(s)),
    fixed=False,
)
NO_BITS_SEARCHED = OfSolve(
    "no unknown takes just two values",
    lambda s: not (s.searches and s.searches[-1].structure.bits),
    fixed=False,
)
NOT_PERSISTING = OfSolve("persist is off", lambda s: not s.settings.persist)
LEAST_RANK = OfSolve(
    "the search by ranks has proved its answer",
    lambda s: any(name == "misfit by ranks" and outcome.complete for name, outcome in s.record),
    fixed=False,
)
NOT_ASKED = OfSolve("neither gap nor persist is given", lambda s: not s.settings.wants_proof)
NOTHING_TO_RESUME = OfSolve(
    "no search of a rank term or a product has run",
    lambda s: not any(one.program.blocks or one.program.products for one in s.searches[-1:]),
    fixed=False,
)
