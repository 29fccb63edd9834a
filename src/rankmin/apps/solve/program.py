"""A semidefinite program in SDPA form, and either side of it in CVXPY's terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from rankmin.apps.common.arguments import as_array, as_vector
from rankmin.errors import InputError

MOST_UNKNOWNS, MOST_CELLS = 200_000, 1_000_000
_FAR = 500


@dataclass(frozen=True, eq=False)
class Sdp:
    """Minimize `c @ x` with `x[0] F1 + x[1] F2 + ... - F0` positive semidefinite.

    Attributes:
        c: The cost.
        sides: The side of each diagonal block; negative for one that is itself diagonal.
        maps: For each block, a sparse matrix whose columns are its entries in F0, F1, ...
    """

    c: np.ndarray
    sides: tuple[int, ...]
    maps: tuple[Any, ...]

    @classmethod
    def of(cls, c: Any, blocks: Any) -> "Sdp":
        """From the cost and, for each block, the symmetric matrices F0, F1, ... stacked."""
        c, stacks = as_vector(c, "c"), [as_array(block, "each block") for block in blocks]
        for stack in stacks:
            square = stack.ndim == 3 and stack.shape[1] == stack.shape[2]
            if not (square and len(stack) == len(c) + 1 and all(map(_is_symmetric, stack))):
                raise InputError(f"each block must be {len(c) + 1} symmetric matrices, from F0 on")
        maps = (scipy.sparse.csr_array(stack.reshape(len(stack), -1).T) for stack in stacks)
        return cls(c, tuple(stack.shape[1] for stack in stacks), tuple(maps))

    def cost_scale(self) -> float:
        """The objective's size where one unknown's term is as large as the constant one."""
        sizes = scipy.sparse.linalg.norm(scipy.sparse.vstack(self.maps), axis=0)
        used = sizes[1:] > 0
        return float(sizes[0] * (np.abs(self.c[used]) / sizes[1:][used]).max(initial=0))

    def far_values(self) -> dict[int, float]:
        """A large value for each unknown that costs nothing and only adds room.

        The optimum may need it to grow without end, and a first-order solver never gets there.
        """
        whole = scipy.sparse.vstack(self.maps, format="csc")
        sizes = scipy.sparse.linalg.norm(whole, axis=0)
        ends = np.cumsum([block_map.shape[0] for block_map in self.maps])[:-1]
        diagonal = np.concatenate([np.eye(n).ravel() if n > 0 else np.ones(-n) for n in self.sides])
        traces, values = diagonal @ whole, {}
        for k in np.flatnonzero(
            (self.c == 0) & (np.abs(traces) >= 0.999 * sizes)[1:] & (sizes[1:] > 0)
        ):
            sign = np.sign(traces[k + 1])
            parts = zip(np.split(sign * whole[:, [k + 1]].toarray(), ends), self.sides, strict=True)
            spectra = (
                np.linalg.eigvalsh(F.reshape(n, n)) if n > 0 else F for F, n in parts if F.any()
            )
            if all(spectrum.min() >= -1e-13 * spectrum.max() for spectrum in spectra):
                values[int(k)] = float(sign * _FAR * sizes[0] / sizes[k + 1])
        return values

    def largest_clique(self) -> int:
        """The largest cone that is left where the blocks' sparsity is used to split them."""
        from rankmin.methods.conic.chordal import clique_sides

        largest = 1
        for block_map, n in zip(self.maps, self.sides, strict=True):
            if n > largest:
                i, j = np.divmod(np.unique(block_map.nonzero()[0]), n)
                largest = max(largest, int(clique_sides(i[i <= j], j[i <= j], n).max()))
        return largest

    def side(self, dual: bool) -> tuple[Any, list[Any], list[Any], Any]:
        """The objective's expression, the blocks, the constraints, and x if it is the primal."""
        import cvxpy as cp

        if not dual:
            x = cp.Variable(len(self.c), name="x")
            flat = (
                block_map[:, 1:] @ x - block_map[:, :1].toarray()[:, 0] for block_map in self.maps
            )
            pairs = zip(flat, self.sides, strict=True)
            blocks = [cp.reshape(f, (n, n), order="C") if n > 0 else f for f, n in pairs]
            return self.c @ x, blocks, [b >> 0 if b.ndim == 2 else b >= 0 for b in blocks], x
        blocks = [
            cp.Variable((n, n), PSD=True) if n > 0 else cp.Variable(-n, nonneg=True)
            for n in self.sides
        ]
        products = scipy.sparse.vstack(self.maps).T @ cp.hstack(
            [cp.vec(b, order="C") for b in blocks]
        )
        return products[0], blocks, [products[1:] == self.c], None


def _is_symmetric(matrix: np.ndarray) -> bool:
    return np.allclose(matrix, matrix.T, atol=1e-8 * np.abs(matrix).max(initial=0))
