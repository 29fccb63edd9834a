"""A matrix too large for CVXPY, of which the model reads only some entries.

    entries = cp.Variable(len(rows))
    matrix = Sampled(entries, rows, columns, shape)
    Problem(Minimize(rank(matrix)), [entries == known]).solve()
    left, right = matrix.value

Memory follows the entries and the factors. `Hooks.starts` takes `{matrix: (left, right)}`, or
`{matrix: left}` for a PSD one. Only the methods `auto` and `newton` handle such a term.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from rankmin.core.arrays import Array
from rankmin.core.program import spectrum
from rankmin.core.program.blocks import Block
from rankmin.core.program.spectrum import Kind, Spectrum
from rankmin.errors import InputError
from rankmin.model import internals
from rankmin.model.maps import AffineMap

_SPARE = 10  # columns of a sketch beyond the rank


@dataclass(eq=False)
class Sampled:
    """Any real matrix whose entries at the distinct cells `rows, columns` are `entries`.

    Attributes:
        psd: Whether the matrix is symmetric and PSD. Its cells then have `rows <= columns`.
        value: After a solve, factors with the matrix as `left @ right.T`.
        variable: The user's variable that it stands for, if any, with the limit on its `rank`.
    """

    entries: cp.Expression
    rows: Array
    columns: Array
    shape: tuple[int, int]
    psd: bool = False
    value: tuple[Array, Array] | None = None
    variable: cp.Variable | None = None
    rank: int = 0

    def __post_init__(self) -> None:
        if (
            self.entries.is_complex()
            or not self.entries.shape == self.rows.shape == self.columns.shape
        ):
            raise InputError("a sampled matrix needs one real entry for each row and column index")
        if self.psd and (self.rows > self.columns).any():
            raise InputError("a sampled PSD matrix lists its upper triangle: rows <= columns")

    @property
    def kind(self) -> Kind:
        return Kind.PSD if self.psd else Kind.GENERAL

    def block(self, affine: AffineMap, term: int) -> Block:
        cells = np.ravel_multi_index((self.rows, self.columns), self.shape)
        real, terms = np.zeros(len(cells), bool), np.array([term])
        shape = (1, *self.shape)
        return Block(
            shape, cells, real, affine.F, affine.g, terms, np.ones(1), self.kind, complete=False
        )

    def decompose(self, factors: Any) -> Spectrum:
        left, right = factors if isinstance(factors, tuple) else (factors, factors)
        signs = np.ones((1, left.shape[1]))
        return spectrum.of_factors(left[None], signs, right[None], self.kind)

    def assign(self, factored: Spectrum) -> None:
        left, right = factored.factors()
        self.value = left[0], right[0]
        if self.variable is not None:
            # CVXPY's own setter would decompose the whole matrix.
            internals.assign_unchecked(self.variable, left[0] @ right[0].T)

    def leading_factors(self, matrix: Array) -> tuple[Array, Array]:
        """Those of a value of the variable, from a sketch of its range."""
        sketch = np.random.default_rng(0).standard_normal((self.shape[1], self.rank + _SPARE))
        basis = np.linalg.qr(matrix @ (matrix.T @ np.linalg.qr(matrix @ sketch)[0]))[0]
        right = matrix.T @ basis
        if self.psd:
            left = basis @ spectrum.of_matrices((basis.T @ right)[None], self.kind).factors()[0][0]
            return left[:, : self.rank], left[:, : self.rank]
        factors = self.decompose((basis, right)).factors()
        return factors[0][0, :, : self.rank], factors[1][0, :, : self.rank]

    def read(self, factors: Any) -> Array:
        """The entries that these factors give."""
        left, right = factors if isinstance(factors, tuple) else (factors, factors)
        return np.einsum("ik,ik->i", left[self.rows], right[self.columns])
