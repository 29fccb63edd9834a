"""The only routing of a solve: which stages run, in which order, and with what budget.

`STATEMENTS` chooses the ways in which the problem is written, and each of those is searched by
`STAGES`. Only then do `gap` and `persist` take effect, in `SEQUEL`. Budgets are nominal seconds,
which are estimated from sizes and never measured, so that a seed gives one answer on any machine.
A search ends as soon as a proof meets its best point.
"""

from dataclasses import replace
from functools import partial

from rankmin.methods import obstacles as o
from rankmin.methods.explanation import as_table
from rankmin.methods.search import Method, Search
from rankmin.methods.solve import Plan, Solve
from rankmin.methods.stage import Stage
from rankmin.methods.stages import (
    branching,
    chosen_ranks,
    counted,
    descents,
    envelope,
    exact,
    factors,
    levels,
    linearized,
    local_solves,
    misfit,
    persistence,
    product_bounds,
    rank_bounds,
    ranks,
    restatements,
    sparse_lift,
    staircase,
    swaps,
)
from rankmin.methods.stages.bits import choices, linear, quadratic, sequel

_TREE = (o.NO_TERMS, o.SAMPLED, o.SMOOTH, o.SPARSE_LIFT)
_FIRST_SEARCH = (o.NO_COST, o.ANSWER_STANDS, o.PEER_HAS_POINT)
_COST = (o.NO_COST, o.KINKED_SUPPORT, o.FOR_GRADIENTS, o.SMOOTH_ANSWER_STANDS, o.NEAR_CALLERS_BOUND)
_NEWTON = (*_COST, o.NO_TERMS, o.DISCRETE, o.ANSWER_STANDS, o.SPENT)
_CONIC = (o.NO_COST, o.SMOOTH, o.NEAR_CALLERS_BOUND, o.CONES_DO_NOT_PAY)
_FEW_ENTRIES = (o.NO_TERMS, o.NOT_ONLY_SUPPORTS, o.MANY_ENTRIES)
_RELAXING = (*_CONIC, o.CALLERS_RELAXATION, o.RELAXED)

_QUICK_BOUNDS = Stage("quick rank bounds", rank_bounds.quick, [o.NO_TERMS])
_SLOW_BOUNDS = Stage("slow rank bounds", rank_bounds.slow, [o.NO_TERMS])
_FINER_UNITS = Stage(
    "finer units",
    restatements.in_finer_units,
    [o.NO_COST, o.SMOOTH, o.NOT_RESTATABLE, o.NOT_COARSE],
    recurs=True,
)
_SPARSE_LIFT = Stage("sparse lift", sparse_lift.run, [o.NOT_A_SPARSE_LIFT], 1.0)
_LEVELS = Stage("cost levels", levels.run, [*_CONIC, o.NO_TERMS, o.DISCRETE, o.EXAMINED])
_BRANCHING = Stage("branch and bound", exact.close_gap, _TREE, 0.3)

_FIXED = (
    *_FIRST_SEARCH,
    o.NO_TERMS,
    o.FREE_FACTORS,
    o.SEPARABLE,
    o.EDGED_FACTORS,
    o.DISCRETE,
    o.RANKS_NOT_FIXED,
    o.DEAR_STEPS,
)
_ROUNDED = Stage(
    "relaxation",
    local_solves.from_relaxation,
    [o.NO_COST, o.SMOOTH, o.RELAXED, o.NO_LOCAL_SOLVE, o.NEAR_CALLERS_BOUND, o.DEAR_RELAXATION],
)
_LOCAL_SOLVE = Stage("local solve", local_solves.first_point, _FIXED)
_SWAPS = Stage("swaps", swaps.run, [o.NO_SUPPORT, *_FIRST_SEARCH], 0.25)
_GRADIENTS = Stage(
    "gradients", factors.run, [*_FIRST_SEARCH, o.KINKED_SUPPORT, o.NOT_FOR_GRADIENTS], 0.3
)
_SUPPORT_TREE = Stage("support tree", branching.run, [*_CONIC, *_FEW_ENTRIES, o.SPENT], 2.0)
_LINEARIZED = Stage("linearized lift", linearized.run, [o.NOT_SMOOTH, o.NOT_DISCRETE])

_LOWER_THE_COST: tuple[Stage[Search], ...] = (
    _LOCAL_SOLVE,
    _ROUNDED,
    Stage(
        "local restarts", local_solves.by_restarts, [o.NO_LOCAL_SOLVE, o.NEAR_CALLERS_BOUND], 1.5
    ),
    _ROUNDED,
    _SWAPS,
    Stage("count swaps", counted.run, [o.NO_COST, o.SMOOTH, o.NO_COUNTS], 1.0),
    _GRADIENTS,
    Stage(
        "sparse certificate", staircase.certify, [o.NO_FIXED_BLOCKS, o.RANKS_NOT_FIXED, o.NO_POINT]
    ),
    Stage("slow rank bounds", rank_bounds.slow, [o.NO_TERMS, *_COST]),
    Stage("given starts", descents.from_starts, [*_COST, o.NO_STARTS, o.ANSWER_STANDS]),
    Stage("relaxation", descents.from_relaxation, [*_RELAXING, o.RELAXATION_WAITS]),
    Stage("rounding", descents.by_rounding, [*_COST, o.NOT_DISCRETE, o.SWAPS_SETTLE, o.SPENT], 1.5),
    Stage("fill", descents.by_filling, [*_NEWTON, o.RELAXED]),
    Stage("growth", descents.by_growth, _NEWTON),
    _LEVELS,
    Stage("relaxation", descents.from_relaxation, _RELAXING),
    Stage("any point", descents.from_any_point, [*_CONIC, o.ANSWER_STANDS, o.HAS_POINT]),
    _LEVELS,
    Stage("exchange", descents.by_exchange, [*_NEWTON, o.TWO_STARTS_AGREE]),
    _SUPPORT_TREE,
    Stage("restarts", descents.by_restarts, [*_COST, o.NO_TERMS, o.DISCRETE, o.ANSWER_STANDS], 1.5),
    _LEVELS,
    Stage("free minimum", factors.bound_without_ranks, [o.NOT_SMOOTH, o.NO_TERMS, o.RANKS_BIND]),
)

_PRODUCT_LIFT = Stage(
    product_bounds.STAGE, product_bounds.relax, [o.NO_PRODUCTS, o.LIFT_SOLVED], 0.15
)
_BOXES = Stage("branch on ranges", product_bounds.close_gap, [o.NO_PRODUCTS], 1.0, final=True)

_WITH_BITS: tuple[Stage[Search], ...] = (
    Stage("enumeration", quadratic.by_listing, [o.NO_BIT_QUADRATIC, o.MANY_BITS]),
    Stage("bit walks", quadratic.by_walks, [o.NO_BIT_QUADRATIC, o.LINEAR_BITS], 1.0),
    Stage("sign tree", quadratic.by_signs, [o.NO_BIT_QUADRATIC, o.NO_SIGN_TREE], 0.2),
    Stage("integer program", linear.run, [o.NO_BITS, o.ANSWER_STANDS, o.NOT_LINEAR], 20.0),
    Stage("choices", choices.run, [o.NO_BITS, o.ANSWER_STANDS, o.WALKS_SUFFICE], 1.5, final=True),
)

_WITH_PRODUCTS: tuple[Stage[Search], ...] = (
    Stage("staircase", staircase.run, [o.CONVEX, o.NO_FIXED_BLOCKS], 1.0),
    Stage("chosen ranks", chosen_ranks.run, [o.CONVEX, o.BITS, o.NO_CHOICE_OF_RANKS], 1.0),
    Stage("local solve", local_solves.first_point, [o.CONVEX, o.BITS, o.RANKS_NOT_FIXED]),
    _PRODUCT_LIFT,
    Stage(
        "local restarts",
        local_solves.by_restarts,
        [o.CONVEX, o.NO_LOCAL_SOLVE, o.PEER_HAS_POINT],
        1.5,
    ),
    replace(_PRODUCT_LIFT, obstacles=[o.CONVEX, *_PRODUCT_LIFT.obstacles], final=True),
)

STAGES: tuple[Stage[Search], ...] = (
    _QUICK_BOUNDS,
    *_WITH_BITS,
    *_WITH_PRODUCTS,
    _SPARSE_LIFT,
    Stage("staircase", staircase.run, [o.NO_FIXED_BLOCKS, o.RANKS_NOT_FIXED], 1.0),
    _LINEARIZED,
    Stage("opening tree", exact.open_with_tree, [*_TREE, o.NO_OPENING], 0.3),
    *_LOWER_THE_COST,
    Stage("ranks", ranks.run, [o.A_COST]),
    Stage("envelope", envelope.run, [o.A_COST, o.NO_TERMS], 0.01),
    _BRANCHING,
    _FINER_UNITS,
)

_REFRAMED = Stage("reframed lift", restatements.reframed, [o.NO_REFRAMING])
_AS_WRITTEN = Stage("as written", restatements.as_written, [o.ALREADY_SEARCHED])
_SMALL_ROWS = Stage("small rows", restatements.for_small_rows, [o.SMALL_ROWS_HOLD])

STATEMENTS: tuple[Stage[Solve], ...] = (
    Stage("misfit by ranks", misfit.run, [o.NO_MISFIT, o.MISFIT_LATER]),
    _REFRAMED,
    _AS_WRITTEN,
    Stage("cost as cones", restatements.as_cones, [o.NO_SMOOTH_COST, o.SETTLED, o.CONES_ARE_IDLE]),
    _SMALL_ROWS,
    _SMALL_ROWS,
    Stage("misfit by ranks", misfit.run, [o.NO_MISFIT, o.MISFIT_EARLIER, o.SETTLED]),
)

_BOUNDING = (
    replace(_PRODUCT_LIFT, final=True),
    _SPARSE_LIFT,
    _LINEARIZED,
    Stage("opening tree", exact.open_with_tree, [*_TREE, o.NOT_DISCRETE]),
    _LOCAL_SOLVE,
    _ROUNDED,
    _SWAPS,
    replace(_GRADIENTS, obstacles=[o.RELAXED, *_GRADIENTS.obstacles]),
    Stage("relaxation", descents.from_relaxation, _RELAXING),
    _LEVELS,
    _SUPPORT_TREE,
    Stage("opening tree", exact.open_with_tree, [*_TREE, o.DISCRETE]),
)
_GOING_ON = (o.NOT_ASKED, o.NOTHING_TO_RESUME, o.SETTLED)
_DEAR_BOUNDS: Stage[Solve] = Stage(
    "dear bounds", partial(persistence.tighten, _BOUNDING), _GOING_ON
)
_PERSIST: Stage[Solve] = Stage(
    "persist",
    partial(
        persistence.run,
        (*_WITH_PRODUCTS, _SPARSE_LIFT, *_LOWER_THE_COST),
        (_BOXES, _LINEARIZED, _BRANCHING),
    ),
    _GOING_ON,
)

SEQUEL: tuple[Stage[Solve], ...] = (
    Stage(
        "more bits", partial(sequel.run, _WITH_BITS), [o.NOT_ASKED, o.NO_BITS_SEARCHED, o.SETTLED]
    ),
    Stage("misfit by ranks", misfit.run, [o.NOT_PERSISTING, o.NO_MISFIT, o.SETTLED, o.LEAST_RANK]),
    _DEAR_BOUNDS,
    Stage("cost as cones", restatements.as_cones, [*_GOING_ON, o.NO_SMOOTH_COST, o.CONES_ARE_IDLE]),
    _PERSIST,
)

AUTO = Plan(STATEMENTS, STAGES, SEQUEL)


def plan_around(method: Method) -> Plan:
    """The plan for any method but `auto`, which gets the problem as cones, and its rank bounds."""

    def run(search: Search, _: float) -> None:
        """Run the method that the caller chose."""
        method.run(search)

    statements = (_REFRAMED, _AS_WRITTEN, _SMALL_ROWS, _SMALL_ROWS)
    stages = (_QUICK_BOUNDS, _SLOW_BOUNDS, Stage(method.name, run), _FINER_UNITS)
    return Plan(statements, stages, (_DEAR_BOUNDS, _PERSIST))


def as_markdown() -> str:
    """Both tables, as the manual shows them."""
    return (
        f"## Ways to state the problem\n\n{as_table((*STATEMENTS, *SEQUEL))}\n\n"
        f"## The search of one statement\n\n{as_table(STAGES)}"
    )


if __name__ == "__main__":
    print(as_markdown())
