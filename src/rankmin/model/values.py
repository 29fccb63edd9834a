"""Move points between a program and the user's variables."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from rankmin.core.arrays import (
    Array,
    dense,
    inverse_or_one,
    peak,
    row_lengths,
    scaled,
    selection,
    stack_rows,
)
from rankmin.core.clock import Clock
from rankmin.core.forms.engine import Engine
from rankmin.core.forms.feasibility import converge
from rankmin.core.program import Point, Program
from rankmin.core.program.check import check
from rankmin.errors import InputError
from rankmin.model import internals
from rankmin.model.affine import AffineReader, leaves
from rankmin.model.building import Model
from rankmin.model.maps import AffineMap
from rankmin.model.sampled import Sampled
from rankmin.model.terms import SUPPORTS, Counted
from rankmin.model.trees import evaluated


def write(model: Model, point: Point | None) -> None:
    """Set the variables to a point, or to None."""
    if point is None:
        for holder in _holders(model):
            holder.value = None
    else:
        _write_point(model, point)
        _write_removed(model)
    if model.after_write is not None:
        model.after_write()


def _write_point(model: Model, point: Point) -> None:
    lowered = model.program.restore(point.x)
    for variable, affine in zip(model.variables, model.maps, strict=True):
        if model.line_units and internals.attribute_names(variable) == {"PSD"}:
            # A projection would spread the largest line's round-off over the smallest.
            internals.assign_unchecked(variable, affine(lowered))
        else:
            internals.assign(variable, affine(lowered))
    for number, matrix in model.sampled.items():
        factored, unit = model.program.spectra(point)[number], model.program.blocks[number].units
        matrix.assign(factored.with_values(factored.values * unit).truncated(factored.ranks))


def _write_removed(model: Model) -> None:
    """Round-off goes to the constraint that defines each one, whose terms show its size."""
    for variable, expression, low, high in model.removed:
        with np.errstate(all="ignore"):
            value = evaluated(expression).reshape(variable.shape)
        value = value if variable.is_complex() else np.clip(value, low, high)
        if np.isfinite(value).all():
            internals.assign(variable, np.array(value))
        else:
            internals.assign_unchecked(variable, value)


def clear_zeros(model: Model, ranks: Array) -> None:
    """Give a removed variable under `card` exact zeros in the pieces whose rank is 0."""
    removed = {id(one.variable) for one in model.removed}
    for number, term in enumerate(model.terms):
        if id(term.written) in removed and term.counted in SUPPORTS:
            variable: Any = term.written
            shapes = {Counted.ROWS: (-1, 1), Counted.COLUMNS: (1, -1)}
            nonzero = ranks[model.program.term_of_piece == number] > 0
            kept = nonzero.reshape(shapes.get(term.counted, variable.shape))
            internals.assign_unchecked(variable, np.where(kept, variable.value, 0))


def _holders(model: Model) -> list[Any]:
    removed, sampled = (one.variable for one in model.removed), model.sampled.values()
    whole = (matrix.variable for matrix in sampled if matrix.variable is not None)
    return [*model.variables, *removed, *sampled, *whole]


def current(model: Model) -> dict[Any, Any]:
    """The values that the variables hold now."""
    return held_by(_holders(model))


def typical_size(model: Model, variable: Any) -> Array:
    """The magnitudes of a variable's entries, or their units in the search if those are larger."""
    sizes = np.abs(evaluated(variable))
    for known, affine in zip(model.variables, model.maps, strict=True):
        if known is variable:
            units = abs(affine.F @ model.program.basis).sum(axis=1)
            return np.maximum(sizes, units[: variable.size].reshape(variable.shape))
    return sizes


def held_by(holders: list[Any]) -> dict[Any, Any]:
    values = {holder: internals.value_of(holder) for holder in holders}
    return {holder: value for holder, value in values.items() if value is not None}


def assign(values: Mapping[Any, Any]) -> None:
    """Put back what `current` gave."""
    whole = {id(holder.variable) for holder in values if isinstance(holder, Sampled)}
    for holder, value in values.items():
        if isinstance(holder, Sampled):
            holder.value = value
        elif id(holder) in whole:
            internals.assign_unchecked(holder, value)
        else:
            internals.assign(holder, dense(value))


@contextmanager
def preserved(model: Model) -> Iterator[None]:
    """Lend the variables to a check, and put their values back after it."""
    held = current(model)
    try:
        yield
    finally:
        write(model, None)
        assign(dict.fromkeys(model.sampled.values()) | held)
        if model.after_write is not None:
            model.after_write()


def fits(model: Model, values: Mapping[Any, Any]) -> bool:
    """Whether these values pass the check in scaled units, which small data need."""
    point = read(model, values, Clock())
    lowered = model.program.restore(point.x)
    for variable, affine in zip(model.variables, model.maps, strict=True):
        value = np.asarray(dense(values[variable]))
        if peak(affine(lowered) - value) > 1e-9 * peak(value):
            return False
    return check(model.program, point).feasible


def read(model: Model, values: Mapping[Any, Any], clock: Clock) -> Point:
    """The point with these values. The other unknowns are set to suit the constraints."""
    program = model.program
    maps, targets = [], [np.zeros(0)]
    given = {id(holder): value for holder, value in values.items()}
    for variable, affine in _given_maps(model, given):
        maps.append(affine.F @ program.basis)
        entries = _entries(variable, given[id(variable)], len(affine.g))
        targets.append(entries - affine.g - affine.F @ program.origin)
    spectra = {}
    for number, matrix in model.sampled.items():
        if id(matrix) not in given and (whole := given.get(id(matrix.variable))) is not None:
            whole = _entries(matrix.variable, whole, 0).reshape(matrix.shape)
            given[id(matrix)] = matrix.leading_factors(whole)
        if id(matrix) in given:
            block, factored = program.blocks[number], matrix.decompose(given[id(matrix)])
            spectra[number] = factored.with_values(factored.values / block.units)
            maps.append(block.F)
            targets.append(block.sample(spectra[number]) - block.g)
    x, lengths = _matching(maps, targets, program.size)
    if model.inertias:
        for inertia in model.inertias:
            maps.append(inertia.cover.F @ program.basis)
            entries = inertia.least_cover(program.restore(x))
            targets.append(entries - inertia.cover.g - inertia.cover.F @ program.origin)
        x, lengths = _matching(maps, targets, program.size)
    x = _completed(program, x, np.flatnonzero(lengths == 0), clock)
    if program.complete:
        return Point(x)
    blocks = enumerate(zip(program.blocks, Engine(program).origin().spectra or (), strict=True))
    return Point(
        x, tuple(b.decompose(x) if b.complete else spectra.get(k, no) for k, (b, no) in blocks)
    )


def _given_maps(model: Model, given: dict[int, Any]) -> list[tuple[Any, AffineMap]]:
    """The variables that have a value, with their maps. Removed ones stand in for missing ones."""
    pairs = list(zip(model.variables, model.maps, strict=True))
    wanted = [one for one in model.removed if given.get(id(one.variable)) is not None]
    for one in wanted:
        _entries(one.variable, given[id(one.variable)], 0)
    if wanted and any(given.get(id(variable)) is None for variable in model.variables):
        operators = {id(variable): affine.operator for variable, affine in pairs}
        reader = AffineReader(lambda leaf: operators[id(leaf)], model.lowered.size)
        for variable, value, _, _ in model.removed:
            if all(id(leaf) in operators for leaf in leaves(value)):
                operators[id(variable)] = reader(value)
                pairs.append((variable, AffineMap.of(reader(value), variable)))
    return [pair for pair in pairs if given.get(id(pair[0])) is not None]


def _matching(maps: list[Any], targets: list[Array], size: int) -> tuple[Array, Array]:
    """The unknowns that give these targets, and how strongly the maps read each one."""
    known, left = stack_rows(maps, size), np.concatenate(targets)
    x, lengths = np.zeros(size), np.zeros(size)
    # A row that reads one unknown settles it. A centred intercept's row reads many.
    for rows in (row_lengths(known) == 1, row_lengths(known) > 1):
        part = scaled(known, np.where(rows, 1.0, 0.0), np.where(lengths == 0, 1.0, 0.0))
        squares = part.power(2).sum(axis=0)
        x, lengths = x + (part.T @ (left - known @ x)) * inverse_or_one(squares), lengths + squares
    return x, lengths


def _entries(variable: Any, value: Any, count: int) -> Array:
    try:
        array = np.asarray(dense(value), complex if variable.is_complex() else float)
    except (TypeError, ValueError):
        array = np.full(variable.shape, np.nan)
    if array.shape != variable.shape or not np.isfinite(array).all():
        raise InputError(
            f"the start for {variable.name()} must be finite, of shape {variable.shape}"
        )
    flat = array.ravel()
    return np.r_[flat.real, flat.imag] if count > flat.size else flat


def _completed(program: Program, x: Array, missing: Array, clock: Clock) -> Array:
    if not len(missing) or not len(program.b):
        return x
    rest = replace(program, blocks=())
    rest = rest.substituted(sparse.csr_array(selection(missing, len(x)).T), x)
    moved = np.bincount(rest.cones.cone_of_row, np.diff(rest.A.indptr)) > 0
    engine, none = Engine(rest.keeping(moved)), np.zeros(0, int)
    form = engine.factored
    outcome = converge(form, form.place(engine.origin(), none), clock, damping=1e-3, inset=0.01)
    x[missing] = form.point(outcome.state).x
    return x
