"""A program that is `constant + c @ z + z @ Q @ z / 2` in its bits alone, under linear rows."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Matrix, Sparse, dense, dense_if_cheaper, scaled, selection
from rankmin.core.forms.binary import BinaryProgram
from rankmin.core.program.blocks import Block
from rankmin.core.program.products import Bilinear
from rankmin.core.structure.bits.entries import ROW_SLACK, Bits
from rankmin.core.structure.bits.monomials import sole_results, with_results
from rankmin.core.tolerances import SUM_ROUND_OFF

_MOST_BITS, _MOST_PAIRS, _MOST_LISTED = 5000, 3e7, 2**22


@dataclass(frozen=True, eq=False)
class BitQuadratic:
    """The cost without its offset; its square where it is a norm. Q is symmetric, and hollow."""

    bits: Bits
    constant: float
    c: Array
    Q: Array
    round_off: float

    def point(self, z: Array) -> Array:
        x, bits = self.bits.at(z), self.bits
        return with_results(bits.program, x, bits.places < 0) if bits.products else x

    def objective(self, value: float) -> float:
        """The program's, from a value of the quadratic."""
        program = self.bits.program
        return (program.smooth.from_sum(value) if program.smooth else value) + program.offset

    @property
    def can_be_listed(self) -> bool:
        return 2**self.bits.count * (1 + len(self.bits.rows.b) // 4) <= _MOST_LISTED

    def listed(self) -> Array:
        """The value of each choice, by its binary number; infinite where it breaks a row."""
        half, rows = self.bits.count // 2, self.bits.rows
        parts = slice(half, None), slice(half)
        high, low = tables = _choices(self.bits.count - half), _choices(half)
        first, second = (
            z @ self.c[part] + np.einsum("ki,ki->k", z @ self.Q[part, part], z) / 2
            for z, part in zip(tables, parts, strict=True)
        )
        values = high @ self.Q[parts] @ low.T
        values += (first + self.constant)[:, None]
        values += second
        for slopes, b, equality in zip(rows.A, rows.b, rows.equality, strict=True):
            room, load = (b - high @ slopes[half:])[:, None], low @ slopes[:half]
            broken = load > room + ROW_SLACK
            np.putmask(values, broken | (load < room - ROW_SLACK) if equality else broken, np.inf)
        return values.ravel()

    def as_binary(self) -> BinaryProgram:
        count, rows = self.bits.count, self.bits.rows
        cost = np.r_[self.c, self.Q[np.triu_indices(count, 1)]]
        A = sparse.csr_array(np.pad(rows.A, ((0, 0), (0, len(cost) - count))))
        offset = self.objective(self.constant - self.round_off)
        return BinaryProgram(count, A, rows.b, rows.equality, cost, offset)


@cache
def _choices(count: int) -> Array:
    return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(float)


def find_bit_quadratic(bits: Bits) -> BitQuadratic | None:
    program, smooth, others = bits.program, bits.program.smooth, bits.places < 0
    if program.blocks or bits.count > _MOST_BITS or not bits.rows.whole:
        return None
    if smooth is not None and (not smooth.quadratic or smooth.reads[others].any()):
        return None
    results = sole_results(program, bits.products) & others if others.any() else others
    if (others & ~results).any():
        return None
    origin, unknowns = bits.at(0 * bits.low), bits.unknowns
    # The cost is `[z; 1]' form [z; 1]`.
    form, size = np.zeros((bits.count + 1,) * 2), float(np.abs(program.cost) @ np.abs(origin))
    form[-1] = np.r_[program.cost[unknowns] * bits.jump, program.cost @ origin]
    for product in bits.products:
        cells = product.result.F
        if (np.diff(cells.indptr) != 1).any() or not results[cells.indices].all():
            return None
        if not cells.data.all() or any(others[s.F.indices].any() for s in product.sides[:2]):
            return None
        prices = program.cost[cells.indices] / cells.data
        if (part := _priced(product, prices, bits)) is None:
            return None
        form += part
        form[-1, -1] -= prices @ product.result.g
        size += np.abs(part).sum() + np.abs(prices) @ np.abs(product.result.g)
    if smooth is not None:
        value, slope = smooth(origin)
        kept = smooth if not others.any() else smooth.substituted(_onto(bits), origin)
        bends = kept.hessian(np.zeros(bits.count)) * np.outer(bits.jump, bits.jump)
        form[:-1, :-1] += bends / 2
        form[-1] += np.r_[slope[unknowns] * bits.jump, value]
        size += abs(value) + np.abs(bends).sum()
    Q = form + form.T
    c, size = Q[-1, :-1] + form.diagonal()[:-1], size + np.abs(form).sum()
    np.fill_diagonal(Q, 0)
    return BitQuadratic(bits, float(form[-1, -1]), c, Q[:-1, :-1], SUM_ROUND_OFF * size)


def _onto(bits: Bits) -> Sparse:
    return sparse.csr_array(selection(bits.unknowns, bits.program.size).T)


def _priced(product: Bilinear, prices: Array, bits: Bits) -> Array | None:
    """The form in `[z; 1]` of a product's cells times their prices."""
    (_, height, inner), width = product.left.shape, product.right.shape[2]
    weights = product.result.spread(prices).conj() * product.gains[:, None, None]
    piece, i, j = (index[:, None] for index in np.nonzero(weights))
    if len(piece) * inner > _MOST_PAIRS:
        return None
    k, left, right = np.arange(inner), _in_bits(product.left, bits), _in_bits(product.right, bits)
    places = ((piece * height + i) * inner + k).ravel(), ((piece * inner + k) * width + j).ravel()
    data = np.repeat(weights[piece, i, j], inner)
    pairing = sparse.csr_array((data, places), (left.shape[0], right.shape[0]))
    return dense(left.T @ (pairing @ right)).real


def _in_bits(block: Block, bits: Bits) -> Matrix:
    """The map from `[z; 1]` to a block's entries."""
    slopes = scaled(sparse.csr_array(block.entry_map[:, bits.unknowns]), columns=bits.jump)
    constants = sparse.csr_array(block.matrices(bits.at(0 * bits.low)).reshape(-1, 1))
    return dense_if_cheaper(sparse.hstack([slopes, constants], format="csr"))
