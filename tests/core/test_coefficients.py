"""The exact comparisons that proofs rest on, against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from scipy import sparse

from rankmin.core.arrays import as_sparse, gaussian, identity, no_entries, pack, real_embedding
from rankmin.core.clock import Clock
from rankmin.core.presolve.hermitian import with_hermitian_blocks
from rankmin.core.program import Program
from rankmin.core.program.blocks import Block
from rankmin.core.program.coefficients import is_hermitian, same_map, same_rows
from rankmin.core.program.cones import Cones
from rankmin.core.program.hessians import sparse_hessian
from rankmin.core.program.losses import QuadraticForm, Square
from rankmin.core.program.operators import AffineOperator, Product
from rankmin.core.program.pencils import cone_pencils, piece_pencils
from rankmin.core.program.probing import probe
from rankmin.core.program.smooth import SmoothCost
from rankmin.core.proofs.ranks.gains import stretches
from rankmin.core.proofs.unconstrained import unconstrained_bound
from rankmin.core.structure.kronecker import hessian_sides

B, C = np.array([[1, 0.5], [0.5, 2]]), np.array([[0, 1.0], [1, 0]])


def block_of(matrices):
    """The sum of these matrices, each times its unknown."""
    flat = np.reshape(matrices, (len(matrices), -1)).T
    F = np.vstack([flat.real, flat.imag]) if np.iscomplexobj(flat) else flat
    return Block.of_entries((1, *np.shape(matrices[0])), as_sparse(F), np.zeros(len(F)), 0)


def program_of(in_block, in_cone):
    A, size = as_sparse(-pack(np.array(in_cone)).T), len(in_cone)
    cones, zero = Cones(psd=(len(in_cone[0]),)), np.zeros(size)
    blocks, b = (block_of(in_block),), np.zeros(A.shape[0])
    return Program(A, b, cones, blocks, np.ones(1), zero, identity(size), zero)


def ratios(program):
    (cone,) = cone_pencils(program, program.cones.psd[0]).values()
    return [cone.ratio(view) for _, view in piece_pencils(program, program.blocks[0])]


def test_each_unknown_is_compared_in_its_units():
    first = np.array([[1e9, 1e-9], [2e9, 0]])
    assert same_map(as_sparse(first), as_sparse(first * (1 + 1e-15)))
    assert not same_map(as_sparse(first), as_sparse(first * [1, 2]))
    assert not same_map(as_sparse(first * [1, 0]), as_sparse(first))
    assert same_rows(as_sparse(first), as_sparse(first * [1, 2])).tolist() == [False, True]


def test_a_ratio_holds_for_every_unknown():
    assert ratios(program_of([B, C], [-3 * B, -3 * C])) == pytest.approx([-3])
    assert ratios(program_of([B, 0 * B], [0 * B, B])) == [0]
    assert ratios(program_of([B, B], [B, 2 * B])) == [0]


def test_pencils_that_meet_at_the_probe_have_no_ratio():
    s, t = probe(program_of([B, C], [B, C]))
    assert ratios(program_of([B, C], [B + t * C, C - s * C])) == [0]


def test_a_complex_block_matches_its_embedding():
    matrices = np.array([B + 0j, [[0, 1j], [-1j, 0]]])
    assert ratios(program_of(matrices, 2 * real_embedding(matrices))) == pytest.approx([2, 0])


def test_a_block_is_hermitian_only_if_each_coefficient_is():
    skew = np.array([[0, 1.0], [-1, 0]])
    assert is_hermitian(block_of([B + 0j, 1j * skew]))
    assert not is_hermitian(block_of([B + 0j, 1j * C]))
    assert not is_hermitian(block_of([1e15 * B, skew]))


@pytest.mark.parametrize(("weights", "unknowns"), [([1.0, 2, 2, 3], 3), ([1.0, 2, 5, 3], 4)])
def test_the_skew_part_goes_only_if_the_cost_is_even_in_it(weights, unknowns):
    units = np.eye(4).reshape(4, 2, 2)
    smooth = SmoothCost((Square(np.array(weights)),), (AffineOperator(identity(4), np.zeros(4)),))
    program = replace(program_of(units, units + units.mT), smooth=smooth)
    assert with_hermitian_blocks(program).size == unknowns


def whole_matrix(shape, is_complex):
    size = int(np.prod(shape)) * (1 + is_complex)
    return Block.of_entries((1, *shape), identity(size), np.zeros(size), 0)


def squares(*arguments):
    return SmoothCost(tuple(Square(np.ones(len(one.g))) for one in arguments), arguments)


def product_of(inner, shape, left, right):
    product = Product(inner, shape, left, right)
    height = int(np.prod(product.image_shape))
    return AffineOperator(no_entries(height, inner.shape[1]), np.zeros(height), (product,))


@pytest.mark.parametrize("shape", [(3, 2), (3, 1), (1, 3), (1, 1)])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", ["product", "matrix", "transposed", "adjoint", "ridge", "sum"])
def test_the_sides_give_the_whole_hessian(shape, is_complex, form):
    rng, block = np.random.default_rng(0), whole_matrix(shape, is_complex)
    inner, size, seen = block.entry_map, len(block.g), shape
    if form in ("transposed", "adjoint"):
        inner, seen = inner[np.arange(inner.shape[0]).reshape(shape).T.ravel()], shape[::-1]
        inner = inner.conj() if form == "adjoint" else inner
    left, right = gaussian(rng, (4, seen[0]), is_complex), gaussian(rng, (seen[1], 5), is_complex)
    arguments = [product_of(inner, seen, left, None if form == "ridge" else right)]
    if form == "matrix":
        arguments = [AffineOperator(sparse.csr_array(arguments[0].as_matrix()), arguments[0].g)]
    if form == "sum":
        more = Product(inner, seen, left**2, right)
        arguments = [replace(arguments[0], products=(*arguments[0].products, more))]
    if form == "ridge":
        arguments.append(AffineOperator(identity(size), np.zeros(size)))
    smooth = squares(*arguments)
    sides, _ = hessian_sides(smooth, block, np.zeros(size))
    P, Q = (np.diag(side) if side.ndim == 1 else side for side in sides)
    found = [block.gather(P @ block.spread(unit) @ Q) for unit in np.eye(size)]
    assert np.array(found) == pytest.approx(smooth.hessian(np.zeros(size)))


def test_other_hessians_have_no_sides():
    rng, block = np.random.default_rng(0), whole_matrix((2, 2), False)
    left, right, zero = *rng.normal(size=(2, 2, 2)), np.zeros(4)
    one_sided = [product_of(identity(4), (2, 2), *pair) for pair in ((left, None), (None, right))]
    for smooth in (
        squares(*one_sided),
        squares(AffineOperator(as_sparse(np.diag([1.0, 1, 1, 2])), zero)),
        squares(AffineOperator(as_sparse(np.eye(4) + 1e-6 * np.eye(4, k=3)), zero)),
    ):
        assert hessian_sides(smooth, block, zero) is None
    uneven_parts = squares(AffineOperator(as_sparse(np.diag([1.0, 1, 2, 2])), zero))
    assert hessian_sides(uneven_parts, whole_matrix((2, 1), True), zero) is None


@pytest.mark.parametrize("centred", [False, True])
def test_an_intercept_stands_apart_only_from_centred_data(centred):
    design, block = np.random.default_rng(0).normal(size=(5, 3)), whole_matrix((3, 2), False)
    argument = product_of(identity(8)[:6], (3, 2), design - centred * design.mean(axis=0), None)
    intercepts = as_sparse(np.c_[np.zeros((10, 6)), np.tile(np.eye(2), (5, 1))])
    found = hessian_sides(squares(replace(argument, F=intercepts)), block, np.zeros(6))
    assert found[1] == pytest.approx([10, 10]) if centred else found is None


@pytest.mark.parametrize("seed", range(12))
def test_a_gain_holds_up_to_the_least_singular_value(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(10, 12)) * (rng.random((10, 12)) < rng.choice([0.1, 0.3, 1]))
    rows = np.vstack([rows, np.diag(rng.uniform(0.5, 2, 12))])
    equalities = np.tile(rng.normal(size=(seed % 3, 12)), (2, 1))
    allowed = scipy.linalg.null_space(equalities) if len(equalities) else np.eye(12)
    least = np.linalg.svd(rows @ allowed, compute_uv=False)[-1]
    assert stretches(as_sparse(rows), as_sparse(equalities), least * (1 - 1e-6))
    assert not stretches(as_sparse(rows), as_sparse(equalities), least * (1 + 1e-6))


@pytest.mark.parametrize("shape", [(6, 4), (300, 80)])
def test_a_sparse_hessian_has_the_dense_entries(shape):
    rng = np.random.default_rng(0)
    L = np.kron(rng.normal(size=shape), np.diag([1.0, 0, 2]))
    argument, weights = AffineOperator(as_sparse(L), np.zeros(len(L))), rng.uniform(1, 2, len(L))
    for loss in (Square(weights), QuadraticForm(np.ones(1), np.diag(weights))):
        found = sparse_hessian(loss, argument).toarray()
        assert np.allclose(found, 2 * L.T * weights @ L, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("gap", "least"), [(0, 3.75), (1e-10, 0), (1e-12, 0)])
def test_a_faint_slope_between_nearly_equal_columns_counts(gap, least):
    t = np.linspace(-1, 1, 9)
    smooth = squares(AffineOperator(as_sparse(np.c_[np.ones(9), 1 + gap * t]), -1e4 - t))
    program = replace(program_of([B, C], [B, C]), smooth=smooth)
    bound = unconstrained_bound(program, np.full(2, 5e3), Clock())
    assert bound <= least + 1e-6
    assert gap or bound == pytest.approx(least, rel=1e-4)
