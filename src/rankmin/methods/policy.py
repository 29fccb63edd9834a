"""The policy of `auto`: which stages run, in which order, and how much work each may spend.

Work is in nominal seconds, which are estimated from sizes and never measured, so that a seed gives
one answer on any machine. `Auto.effort` multiplies every budget.

Without a cost (`ranks.py`):

1. The quick rank bounds.
2. A first point: from the caller's starts, from detected structure, by annealing, or else from the
   convex relaxation. The slow rank bounds run before annealing.
3. Long strides down, to the widest gap in the spectrum.
4. One rank lower at a time, by the local searches of `plan`, within `budget`.
5. The bound of the convex envelope.

With a cost, a choice of support under `card` is searched by swaps (`subset_search.py`). Otherwise:

1. `factor_stages`, by gradients on the factors (`factor_search.py`), where `suits_gradients`.
2. The stages of `cost_stages`, by Newton steps and conic solves (`costs.py`).
3. A smooth cost is then written as cones, for its bounds, where `worth_cones`.

The least rank under a bound on a smooth misfit also takes this path, at a few ranks in turn
(`model/misfit_search.py`).
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.forms.engine import Engine
from rankmin.core.program import Limit, Program
from rankmin.core.subsets.supports import Allowance
from rankmin.methods import local_searches as local
from rankmin.methods.budget import Budget
from rankmin.methods.joint import thresholded
from rankmin.methods.local_searches import LocalSearch
from rankmin.methods.starts import Initializer

# A second start from detected structure differs in kind from the first; a third rarely helps.
OPENING_TRIES = 2
# A random start solves underdetermined equations at rank one more often than not.
RANK_ONE_TRIES = 3
# Each repair comes from the caller, whose test may refuse points for ever.
MOST_REPAIRS = 4
# Where the caller refuses the lowest ranks, these many more are allowed, in turn.
EXTRA_RANKS = (1, 2, 4)
# A residual this small suggests a set without an interior, and the lowest ranks get a try each.
NEARLY_FEASIBLE, MOST_LOW_RANKS = 1e-3, 8
# A fall by this factor between singular values marks a rank that is worth a long stride.
WIDE_GAP = 5.0
# The envelope's bound seldom closes a gap, so it gets a share of the work done, and a minimum.
ENVELOPE_SHARE, LEAST_ENVELOPE_WORK = 0.2, 0.01

# Ranks that keep failing get the first number of nominal seconds, or the second as a multiple of
# the work so far, whichever is more. They are given up sooner when the third number of tries have
# ended at one residual, to the share in the fourth.
_WITHOUT_ANSWER = (6.0, 3.0, 12, 0.01)  # any answer is worth far more than a lower one
_ISOLATED = (4.0, 2.0, 12, 0.01)  # a point with more equations than unknowns has a small basin
_AT_THE_BOUND = (2.0, 2.0, 20, 0.01)  # success would be a proof too
_WITH_EQUALITIES = (1.5, 2.0, 6, 0.01)  # equalities make many local minima
_USUAL = (0.6, 1.5, 4, 0.02)
_BENIGN = (0.6, 1.5, 2, 0.08)  # a second try that gains nothing is evidence

# The tries that are chosen at once. Their outcomes then shift the shares of the kinds of try, by
# so much for a success, and for the least residual so far.
ROUND, PERSISTENT_ROUND, SUCCESS_CREDIT, CLOSEST_CREDIT = 4, 16, 2.0, 0.5
# A persistent search perturbs its closest try until so many further tries have not beaten it.
STALE_AFTER = 60
# The nominal seconds of one spell of tries; and the factor on the effort from spell to spell.
_PERSISTENT_WORK, EFFORT_GROWTH, MOST_PERSISTENT_EFFORT = 20.0, 3.0, 16.0
SEED_STRIDE = 1_000_003

# Each widening may double the ranks, or add the first few.
MOST_WIDENINGS, _FIRST_WIDENING, _PRICED_WIDENING = 40, 30, 4
# The relaxation of a linear cost seldom needs a higher rank, and a rough bound needs none.
WIDEST_RELAXATION, SMALL_SIDE = 10, 64
# A descent this long is worth an answer of its own, in case the time limit cuts the rest.
EARLY_OFFER = 0.05
# Heavy weights of this many times the light ones make poor local minima likely.
UNEVEN_WEIGHTS = 4.0
# A direction that is left out competes with those kept, unless it is below this share of them.
CLEAR_SHARE = 0.5
# Of a square table of noise, the leading direction holds 4 over the side.
NOISE_SHARE = 5.0
# Up to this side that share tells nothing, and restarts always run.
NARROW_SIDE = 10
# Data are thin below this share of the cells, and this multiple of the degrees of freedom.
_THIN_SHARE, _THIN_MULTIPLE = 0.6, 12.0
# Minima count as one if their values are this close; the restarts' work, as a minimum and as a
# multiple of the work so far; and how many must agree, without constraints and with them.
ALIKE, _FACTOR_RESTART_WORK, _FACTOR_AGREEING = 2e-4, (0.3, 3.0), (2, 3)
# Ranks and supports together: the tries for a first point, the restarts' work, how many must agree.
JOINT_TRIES, _JOINT_WORK, _JOINT_AGREEING = 6, 1.0, 2
# Entries as small as the noise make many minima that differ by less than this.
_JOINT_ALIKE = 2e-3
# A conic solve on so few unknowns takes no longer than importing its solver.
_FEW_UNKNOWNS, _SMALL_CONIC_WORK = 1000, 0.08
# Where restarts by gradients disagree, Newton steps on cones repeat the search of a small problem.
_MOST_UNKNOWNS_FOR_A_SECOND_SEARCH = 150
# Larger conic solves run where they take this share of the work done.
_CONIC_SHARE = 0.3
# These stages are skipped once two different starts have ended at the best value.
SEEKING_STAGES = ("exchange", "restart", "undercut")
# Growing from rank zero finds better minima than a start at the limit, but not at high ranks.
MOST_GROWN_RANK = 20
# Branching over more entries than this seldom ends within its budget.
MOST_BRANCHED_ENTRIES = 40

# Cones hold a cost to 1e-9 of its scale, and a proof needs 1e-6 of its value.
_COARSE = 300.0
# A relaxation this quick comes first, since it gives both a bound and a start.
QUICK_RELAXATION = 1.0
# Restarts with a cost; and how many must agree, in general and among isolated points.
_RESTART_WORK, _AGREEING, _AGREEING_ISOLATED = 1.5, 4, 40
BRANCHING_WORK = 2.0
# With an answer in hand, no new stage or exchange begins after this much work.
MOST_COST_WORK = 8.0
# A caller's bound has a margin of its own, which no search can close.
CLOSE_TO_BOUND = 3e-5
# Each undercut is a whole search over ranks, and gains about 2% of the gap.
MOST_UNDERCUTS = 10
# A search that only brackets the least rank for a misfit gets this share of the effort.
HASTY_EFFORT = 0.05


def cap_range(cap: float) -> tuple[float, float]:
    """A misfit meets its cap up to the first value, and a bound above the second rules that out."""
    return cap + 1e-10 * abs(cap), cap + 1e-5 * abs(cap)


def plan(
    engine: Engine, initializers: Sequence[Initializer], ranks: Array, varied: bool = False
) -> tuple[list[LocalSearch], list[LocalSearch]]:
    """The local searches for given ranks: those to try once, and those to repeat."""
    informed: list[LocalSearch] = [partial(local.initialized, own) for own in initializers]
    first = [local.truncated, *informed, local.squeezed]
    repeated = [local.restarted, local.annealed]
    if engine.program.counts_entries:
        # An entry is in or out, so there is little to squeeze, and a random support is hopeless.
        first, repeated = first[:-1], [local.annealed]
    elif engine.program.chooses_groups_or_ranks:
        first, repeated = (
            first[:-1],
            [thresholded, local.annealed if engine.suits_trailing else local.descended],
        )
    elif engine.suits_trailing:
        first.remove(local.squeezed)  # it would only repeat the truncation
    else:
        first.insert(1 + len(informed), local.descended)
        repeated.insert(0, local.descended)
    if varied:
        repeated.append(local.detoured)
        if all(block.full_rank > 1 for block in engine.program.blocks):
            repeated += [local.descended, local.perturbed]
            repeated += [local.symmetric] * any(block.is_psd for block in engine.program.blocks)
    # One that has no start for these ranks would spend its share of the work on nothing.
    informed = [kind for kind, one in zip(informed, initializers, strict=True) if one.suits(ranks)]
    if _asked(initializers, ranks):
        informed *= 4
    return first, [*repeated, *informed * len(repeated)]


def patience(much_at_stake: bool) -> float:
    """With an answer in hand, no proof in sight and few local minima, a stalled try ends early."""
    return 2.0 if much_at_stake else 0.3


def persistent_budget() -> Budget:
    """For one spell of a search that the caller asked to persist. The next has other seeds."""
    return Budget(_PERSISTENT_WORK, np.inf, 0.0)


def budget(
    engine: Engine,
    initializers: Sequence[Initializer],
    ranks: Array,
    best: Array | None,
    spent: float,
    effort: float,
    decisive: bool = False,
) -> Budget:
    """For ranks below the `best` so far, after `spent` nominal seconds. They are `decisive` if they
    meet the bound."""

    def of(work: float, multiple: float, repeats: float, tolerance: float) -> Budget:
        return Budget(effort * max(work, multiple * spent), effort * repeats, tolerance)

    if asked := _asked(initializers, ranks):
        # Tries at isolated points all fail alike, so that says nothing.
        least, multiple = _WITHOUT_ANSWER[:2] if best is None else (0.0, 0.0)
        return of(max(asked, least), multiple, np.inf, 0.0)
    if best is None:
        return of(*_WITHOUT_ANSWER)
    if not ranks.any():
        return Budget(0.0, 1, 0.0, tries=1)  # at rank zero the problem is convex
    if engine.overdetermined(best):
        # A solution of more equations than unknowns is no accident, and a lower one hardly exists.
        tries = 1 if engine.program.counts_entries and effort <= 1 else 2
        return Budget(0.3 * effort * spent * (effort > 1), 2 * effort, 0.01, tries)
    if engine.overdetermined(ranks):
        return of(*_ISOLATED)
    # Where many blocks share inequalities, the bound is more often short than the search.
    if decisive and (engine.has_equalities or len(engine.program.weights) <= 2):
        return of(*_AT_THE_BOUND)
    if engine.has_equalities or not engine.is_benign:
        return of(*(_WITH_EQUALITIES if engine.has_equalities else _USUAL))
    hasty = of(*_BENIGN)
    hasty.only_gains = True
    return hasty


def suits_gradients(engine: Engine, conic_work: float, discrete: bool) -> bool:
    """Structured blocks need Newton steps. Matrix inequalities, and the many degenerate rows of a
    0/1 lift, are left to a conic solver while it is quick."""
    program, cones = engine.program, engine.program.cones
    if engine.suits_trailing and engine.form(np.zeros_like(program.full_ranks)) is engine.trailing:
        return False
    curved = bool(cones.psd) or cones.triples.size > 0 or (discrete and cones.nonneg > 0)
    return program.smooth is not None or (
        bool(program.blocks) and not (curved and conic_work < QUICK_RELAXATION)
    )


def factor_stages(program: Program) -> tuple[str, ...]:
    """The names of the methods of `FactorSearch`, in the order in which they run."""
    if program.chooses_groups_or_ranks:
        return "threshold", "relax"
    return "closed_form", "spectral", "even", "relax", "restart"


def joint_budget(effort: float) -> Budget:
    return Budget(effort * _JOINT_WORK, max(effort * _JOINT_AGREEING, 2), _JOINT_ALIKE)


def widening(program: Program, held: Array, room: Sequence[Limit], priced: bool) -> int:
    """How many directions to seek for each piece."""
    most = np.minimum(
        program.full_ranks - held, np.maximum(held, _PRICED_WIDENING if priced else _FIRST_WIDENING)
    )
    for limit in room:
        with np.errstate(divide="ignore", invalid="ignore"):
            most = np.fmin(most, np.floor(max(limit.most, 0) * (1 + 1e-9) / limit.weights))
    return int(most.max(initial=0))


def thinly_measured(program: Program, ranks: Array) -> bool:
    """Whether the cost has so few terms that a minimum may be folded, with no slope to show it."""
    if program.smooth is None:
        return False
    terms = sum(len(own.g) for own in program.smooth.arguments)
    cells = sum(len(block.g) for block in program.blocks)
    return terms < _THIN_SHARE * cells and terms < _THIN_MULTIPLE * program.freedom(ranks)


def factor_budget(constrained: bool, spent: float, effort: float) -> Budget:
    least, multiple = _FACTOR_RESTART_WORK
    return Budget(
        effort * max(least, multiple * spent), max(effort * _FACTOR_AGREEING[constrained], 2), ALIKE
    )


def affords_a_second_search(program: Program) -> bool:
    """As cones, each term of a loss other than squares has unknowns and rows of its own."""
    assert program.smooth is not None
    pairs = zip(program.smooth.losses, program.smooth.arguments, strict=True)
    added = sum(3 * len(own.g) for loss, own in pairs if not loss.quadratic)
    return program.size + added <= _MOST_UNKNOWNS_FOR_A_SECOND_SEARCH


def worth_cones(unknowns: int, conic_work: float, spent: float) -> bool:
    """Whether conic solves are cheap, in themselves or beside the work done."""
    small = unknowns <= _FEW_UNKNOWNS and conic_work <= _SMALL_CONIC_WORK
    return small or conic_work <= _CONIC_SHARE * spent


def proof_work(rows: int, unknowns: int) -> float:
    """Nominal seconds to correct the multipliers of a conic solve, where unknowns have no bound."""
    return min(5e-10 * rows * unknowns**2, 2.0)


def wants_cones(program: Program, spent: float, bound: float, asked: bool) -> bool:
    """Whether to write a smooth cost as cones too, for the bounds that conic solves give."""
    assert program.smooth is not None
    entries = program.A.nnz + len(program.b) + sum(own.entries for own in program.smooth.arguments)
    sides = [block.shape[1] * (1 + block.is_complex) for block in program.blocks if block.is_psd]
    work = 1.5e-6 * entries + sum(1e-10 * side**6 for side in (*sides, *program.cones.psd))
    if program.counts_groups and not program.smooth.quadratic:
        rows = sum(len(own.g) for own in program.smooth.arguments)
        work += proof_work(4 * rows, rows + program.size)
    return asked or bound == -np.inf or worth_cones(program.size, work, spent)


def is_coarse(program: Program, value: float) -> bool:
    """Whether a value is so far below the cost's own scale that it has lost too many digits."""
    return _COARSE * abs(value - program.offset) < float(np.linalg.norm(program.cost))


def cost_stages(
    program: Program, discrete: bool, conic: bool, searched: bool, quick: bool
) -> list[str]:
    """The names of the methods of `CostSearch`, in the order in which they run.

    Args:
        program: The problem.
        discrete: Whether its points are isolated, so that there is nothing to descend along.
        conic: Whether the bounds from conic solves are wanted.
        searched: Whether an earlier search has an answer that more local minima will hardly beat.
        quick: Whether the relaxation should come first, since it gives a bound and a start.
    """
    if not program.blocks:
        stages = ["relax", "reach"]
    elif discrete:
        stages = ["relax", "restart", "reach"]
    elif searched:
        stages = ["relax", "bound", "branch"]
    else:
        # A slow relaxation waits until there is an answer, which a cheaper proof may settle.
        stages = ["relax", "grow"] if quick else ["fill", "grow", "bound", "relax"]
        stages += ["reach", "bound", "exchange", "branch", "restart", "exchange"]
        stages += ["undercut", "bound"]
    on_cones = ("relax", "bound", "branch", "undercut", *["reach"] * (program.smooth is not None))
    return [stage for stage in stages if conic or stage not in on_cones]


def restart_budget(
    initializers: Sequence[Initializer], ranks: Array, spent: float, effort: float
) -> Budget:
    """For the restarts of a search with a cost."""
    asked = _asked(initializers, ranks)
    repeats, tolerance = (_AGREEING_ISOLATED, 1e-9) if asked else (_AGREEING, 1e-5)
    return Budget(effort * max(_RESTART_WORK, asked, spent), effort * repeats, tolerance)


def _asked(initializers: Sequence[Initializer], ranks: Array) -> float:
    return max((initializer.persistence(ranks) for initializer in initializers), default=0.0)


# The search over supports (`subset_search.py`).

# Each fit factors a dense matrix of this side; larger supports are left to the gradients.
LARGEST_SUPPORT = 400
# Forward selection adds one more entry at a time for every so many that it holds.
ENTRIES_PER_EXTRA_ADDITION = 16
# A restart replaces at most this many entries; on a large support, more would undo good choices.
MOST_EXCHANGED_ENTRIES = 12
MOST_REMEMBERED_ENTRIES = 1e7  # over all the fits that are kept
# What a restart costs even if it meets only supports that are known.
SUBSET_RESTART_WORK = 1e-4
# The restarts' work, as a minimum and as a multiple of the first descent's; how many must agree.
_SUBSET_WORK, _SUBSET_AGREEING = (0.25, 5.0), 10
# Enough to list every choice of 5 from 40, even if the bounds rule none out.
_MOST_NODES, _WORK_OF_MOST_NODES = 110_000, 15.0


def subset_budget(spent: float, effort: float) -> Budget:
    least, multiple = _SUBSET_WORK
    return Budget(effort * max(least, multiple * spent), effort * _SUBSET_AGREEING, 1e-9)


def subset_branching_work(allowance: Allowance, few: bool, spent: float) -> float:
    """Most where a proof is certain, and least among many entries, where it is a matter of luck."""
    if not few:
        return max(_CONIC_SHARE * spent, _SMALL_CONIC_WORK)
    entries = len(allowance.prices)
    largest = len(allowance.extended(np.zeros(0, int), np.arange(entries)))
    nodes = sum(math.comb(entries, size) for size in range(largest))
    return _WORK_OF_MOST_NODES if nodes <= _MOST_NODES else BRANCHING_WORK


# The search over signs (`sign_search.py`).

# So many walks share the cost of each array operation, and take at least so many steps.
SIGN_WALKS, LEAST_SIGN_STEPS = 32, 50
# Their work, as a minimum and as a multiple of the relaxation's; and how many must agree.
_SIGN_WORK, _SIGN_AGREEING = (0.15, 1.0), 4


def sign_budget(spent: float, effort: float) -> tuple[float, float]:
    least, multiple = _SIGN_WORK
    return effort * max(least, multiple * spent), min(effort * _SIGN_AGREEING, SIGN_WALKS)
