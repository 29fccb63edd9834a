"""Turn an objective and constraints into a program, reading every Parameter now."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array, identity, stack_rows
from rankmin.core.presolve.elimination import presolve, with_objective_of
from rankmin.core.presolve.line_units import with_line_units
from rankmin.core.presolve.prepare import prepare
from rankmin.core.program import Limit, Point, Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.products import Bilinear
from rankmin.errors import InputError
from rankmin.model import internals, signs
from rankmin.model.admission import MOST_ENTRIES, outside_the_limit
from rankmin.model.compiler import Compiler
from rankmin.model.costs import SplitCost
from rankmin.model.evaluable import evaluable
from rankmin.model.inertia import Inertia, covered
from rankmin.model.lowering import lower, require_finite
from rankmin.model.maps import AffineMap, Lowered
from rankmin.model.normal_form.addends import scaled_variable
from rankmin.model.products import Nonconvex
from rankmin.model.sampled import Sampled
from rankmin.model.terms import (
    SUPPORTS,
    Counted,
    Minimize,
    RankLimit,
    RankSum,
    Term,
    distinct_terms,
    wrong_sign,
)
from rankmin.model.trees import nodes, variables_and_parameters


class Original(NamedTuple):
    """The cost, as minimized, and the constraints that the user wrote."""

    cost: Any
    constraints: list[cp.Constraint]


class Removed(NamedTuple):
    """A variable that the normal form has replaced by `value`, and the range that it must keep."""

    variable: cp.Variable
    value: cp.Expression
    low: Array
    high: Array


@dataclass(frozen=True)
class Model:
    """A program, with the CVXPY objects that it came from and the variables' affine maps.

    Attributes:
        line_units: By term, what each entry is divided by in its block.
        original: What points are verified on, where `cost` and `constraints` are rewritten.
        removed: The user's other variables, in the order in which they can be evaluated.
        after_write: Sets the user's variables that this model has replaced by its own.
    """

    program: Program
    terms: list[Term]
    cost: Any
    constraints: list[cp.Constraint]
    variables: list[cp.Variable]
    maps: list[AffineMap]
    sign: int
    lowered: Program
    inertias: list[Inertia]
    compiler: Compiler
    line_units: dict[int, Array] = field(default_factory=dict)
    original: Original | None = None
    removed: Sequence[Removed] = ()
    after_write: Callable[[], None] | None = None

    def in_line_units(self) -> "Model":
        """The same model, in which a matrix's rows and columns may have units of their own."""
        if (
            self.inertias
            or self.program.pattern is not None
            or not self.program.is_convex_but_for_ranks
        ):
            return self
        program, line_units = with_line_units(self.program)
        return replace(self, program=program, line_units=line_units)

    def around(self, point: Point) -> "Model":
        """The same model in units that suit the neighbourhood of a point."""
        model = replace(self, program=prepare(self.lowered, self.program.restore(point.x)))
        return model.in_line_units() if self.line_units else model

    @property
    def sampled(self) -> dict[int, Sampled]:
        """The sampled matrices, by the number of their block."""
        first_terms = (self.terms[block.terms[0]] for block in self.program.blocks)
        return {number: t.sampled for number, t in enumerate(first_terms) if t.sampled is not None}


def build(
    objective: Minimize,
    bounds: list[RankLimit],
    constraints: list[cp.Constraint],
    keep_smooth: bool = False,
    compiler: Compiler | None = None,
    also: Sequence[cp.Variable] = (),
    nonconvex: Nonconvex | None = None,
) -> Model:
    """Lower a problem, with the variables in `also` among its unknowns.

    Unless its smooth parts are kept, the cost becomes cones, as a conic solver needs.
    """
    minimized, compiler = objective.minimized, compiler or Compiler()
    terms = distinct_terms(objective, bounds)
    weights = _weights(minimized, terms)
    limits = tuple(Limit(_weights(b.excess, terms), -as_number(b.excess.rest)) for b in bounds)
    cost, expressions = minimized.cost, [term.expression for term in terms]
    operands = [] if nonconvex is None else nonconvex.expressions
    variables, parameters = variables_and_parameters(
        [cost, *expressions, *constraints, *also, *operands]
    )
    _require_values(parameters)
    for expression in [*expressions, *variables]:
        if not 0 < expression.size <= MOST_ENTRIES:
            raise InputError(outside_the_limit(expression.shape))

    split = _split(cost, [] if operands else terms, keep_smooth)
    covers, covering = {}, []
    for term in terms:
        if term.counted is Counted.NEGATIVE_EIGENVALUES:
            covers[term], conditions = covered(term.expression)
            covering += conditions
    mapped = [*expressions, *variables, *covers.values(), *split.needed(), *operands]
    distinct = list({id(e): e for e in mapped}.values())
    stated = [*constraints, *split.domain, *covering]
    lowering = partial(lower, stated, split.rest, distinct, compiler)
    if parameters and split.rest.is_constant():
        # Where only the smooth cost's Parameters change, the cones stay as they are.
        read = [node for node in nodes([*stated, *distinct]) if isinstance(node, cp.Parameter)]
        data = [split.rest.value, *map(internals.stored_value, read)]
        lowered = compiler.lowered.get([*stated, *distinct], data, lowering)
    else:
        lowered = lowering()
    map_of = {id(e): affine for e, affine in zip(distinct, lowered.maps, strict=True)}
    blocks = [
        _block(term, map_of[id(covers.get(term, term.expression))], number)
        for number, term in enumerate(terms)
    ]
    unknowns = lowered.A.shape[1]
    slope, offset, smooth = split.assembled(lambda leaf: map_of[id(leaf)].operator, unknowns)
    # Whatever is not finite in the cost's data spreads to its slope, or to a loss's argument.
    arguments = [argument(np.ones(unknowns)) for argument in smooth.arguments] if smooth else []
    require_finite([slope, offset, *arguments, *(loss.weights for loss, _, _ in split.smooth)])
    program = Program(
        A=lowered.A,
        b=lowered.b,
        cones=lowered.cones,
        blocks=tuple(blocks),
        weights=weights,
        cost=lowered.cost + slope,
        smooth=smooth,
        basis=identity(unknowns),
        origin=np.zeros(unknowns),
        offset=lowered.offset + offset,
        limits=limits,
        least_cost=0.0 if signs.is_nonneg(cost) else -np.inf,
    )
    if nonconvex is not None:
        program = _with_products(program, nonconvex, [map_of[id(one)] for one in operands])
    maps = [map_of[id(variable)] for variable in variables]
    reduce = partial(_presolved, lowered, compiler) if parameters else presolve
    prepared, inertias = prepare(program, reduce=reduce), []
    for term, cover in covers.items():
        inertias.append(Inertia(map_of[id(term.expression)], map_of[id(cover)]))
        inertias[-1].require_hermitian(prepared, str(term))
    restated, sign = evaluable([cost, *expressions, *constraints]), objective.sign
    terms = [replace(term, expression=restated(term.expression)) for term in terms]
    cost, constraints = restated(cost), list(map(restated, constraints))
    return Model(
        prepared, terms, cost, constraints, variables, maps, sign, program, inertias, compiler
    )


def _presolved(lowered: Lowered, compiler: Compiler, program: Program) -> Program:
    """Presolve sees only which unknowns a cost reads, so its outcome serves others like it."""
    reduced = compiler.presolved.get([lowered], [program.costly], partial(presolve, program))
    return with_objective_of(reduced, program)


def _with_products(program: Program, nonconvex: Nonconvex, maps: list[AffineMap]) -> Program:
    """`maps` are those of the nonconvex part's expressions."""
    products, waiting = [], iter(maps)
    for count, rows, inner, columns in (definition.shape for definition in nonconvex.definitions):
        shapes = (count, rows, inner), (count, inner, columns), (count, rows, columns)
        sides = zip(shapes, waiting, strict=False)
        products.append(Bilinear(*(Block.of_entries(n, side.F, side.g, 0) for n, side in sides)))
    if not (rest := list(waiting)):
        return replace(program, products=tuple(products))
    F, g = stack_rows([bits.F for bits in rest], program.size), np.concatenate([b.g for b in rest])
    return replace(
        program, products=tuple(products), bits=Block.of_entries((len(g), 1, 1), F, g, 0)
    )


def _split(cost: cp.Expression, terms: list[Term], keep_smooth: bool) -> SplitCost:
    """Rounding kinks off suits a descent on factors, and swaps where no cones are left.

    Structured blocks, and ranks beside supports, need the zeros that a kink gives.
    """
    if terms and all(term.counted in SUPPORTS for term in terms):
        split = SplitCost.of(cost, keep_smooth, rounds_kinks=True)
        if split.rest.is_constant():
            return split
    on_factors = [
        scaled_variable(t.expression) is not None and t.counted is Counted.RANK for t in terms
    ]
    return SplitCost.of(cost, keep_smooth, bool(terms) and all(on_factors))


def _block(term: Term, affine: AffineMap, number: int) -> Block:
    """An entry is a piece of 1 x 1, and a group a piece with one row."""
    if term.sampled is not None:
        return term.sampled.block(affine, number)
    F, g, size = affine.F, affine.g, term.expression.size
    if term.counted is Counted.ENTRIES or size == 1:
        return Block.of_entries((size, 1, 1), F, g, number)
    rows, columns = term.expression.shape
    if term.counted is Counted.ROWS:
        return Block.of_entries((rows, 1, columns), F, g, number)
    if term.counted is Counted.COLUMNS:
        order = np.arange(len(g)).reshape(-1, rows, columns).swapaxes(1, 2).ravel()
        return Block.of_entries((columns, 1, rows), F[order], g[order], number)
    return Block.of_entries((1, rows, columns), F, g, number)


def _weights(ranks: RankSum, terms: list[Term]) -> np.ndarray:
    place = {term.key: number for number, term in enumerate(terms)}
    weights = np.zeros(len(terms))
    for weight, term in ranks.terms:
        if as_number(weight) < 0:
            raise InputError(wrong_sign(term, "the weight's value"))
        weights[place[term.key]] += as_number(weight)
    return weights


def as_number(value: Any) -> float:
    if isinstance(value, cp.Expression):
        _require_values(value.parameters())
        value = value.value
    number = float(np.asarray(value).item())
    if not np.isfinite(number):
        raise InputError(f"weights and bounds of ranks must be finite, not {number}")
    return number


def _require_values(parameters: list[Any]) -> None:
    for parameter in parameters:
        if parameter.value is None:
            raise InputError(f"the Parameter {parameter.name()} has no value: set its .value first")
