"""Norms, absolute values, sums of squares and maxima as cones, without CVXPY's compiler.

An atom f(e) gives way to new unknowns t with `f(e) <= t`, which the rules of DCP make exact (Grant
and Boyd, 2008). The rows are those of CVXPY, but that a complex norm takes one cone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Sparse, compressed, pack, selection, stack_rows, take_rows
from rankmin.core.program.operators import AffineOperator
from rankmin.model import internals, spectral
from rankmin.model.affine import AffineReader, leaves
from rankmin.model.maps import AffineMap


def has_epigraph(node: Any) -> bool:
    """Whether `Epigraphs` can write this atom."""
    if not node.args or not all(part.size for part in node.args):
        return False
    kind, whole = type(node), getattr(node, "axis", None) is None
    if internals.is_euclidean_norm(node):
        return whole or (node.args[0].ndim == 2 and node.axis in (0, 1))
    if kind is cp.sigma_max:
        return bool(node.args[0].ndim == 2)
    if kind is cp.quad_over_lin:
        return whole and node.args[1].size == 1 and not node.args[1].is_complex()
    if kind is cp.maximum:
        return not any(part.is_complex() for part in node.args)
    return kind is cp.abs or (kind in (cp.norm1, cp.norm_inf) and whole)


def nested_leaves(node: Any) -> Iterator[Any]:
    """The `leaves`, each after those within it where it has an epigraph."""
    for leaf in leaves(node):
        if has_epigraph(leaf):
            for part in leaf.args:
                yield from nested_leaves(part)
        yield leaf


def unknown_count(atom: Any) -> int:
    return int(atom.args[0].size if type(atom) is cp.norm1 else atom.size)


def epigraph_map(atom: Any, first: int, width: int) -> Sparse:
    """What stands for an atom, in its unknowns from number `first` on."""
    count = unknown_count(atom)
    ends = np.arange(0, count + 1, count // atom.size)
    return compressed(np.ones(count), first + np.arange(count), ends, width)


@dataclass
class Epigraphs:
    """Pairs of F and g whose `F @ x + g` lie in cones, and the cones' sizes."""

    read: AffineReader
    nonneg: list[tuple[Sparse, Array]] = field(default_factory=list)
    soc: list[tuple[Sparse, Array]] = field(default_factory=list)
    psd: list[tuple[Sparse, Array]] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    sides: list[int] = field(default_factory=list)

    def add(self, atom: Any, first: int) -> None:
        """Hold an atom below its unknowns, which begin at number `first`."""
        kind, inner, width = type(atom), atom.args[0], self.read.width
        heads = first + np.arange(unknown_count(atom))
        if kind is cp.maximum:
            for part in atom.args:
                below = AffineMap.of(self.read.spread(part, atom.shape), part)
                self.nonneg.append((selection(heads, width) - below.F, -below.g))
            return
        entries = AffineMap.of(self.read(inner), inner)
        # Axis 0 has the real and any imaginary parts.
        numbers = np.arange(len(entries.g)).reshape(-1, *inner.shape)
        if kind is cp.sigma_max:
            self._spectral(selection(heads, width), entries.operator, inner.shape)
        elif kind is cp.quad_over_lin:
            t, y = selection(heads, width), AffineMap.of(self.read(atom.args[1]), atom.args[1])
            F = stack_rows([y.F + t, y.F - t, 2 * take_rows(entries.F, numbers.T.ravel())], width)
            self.soc.append((F, np.r_[y.g, y.g, 2 * entries.g[numbers.T.ravel()]]))
            self.lengths.append(2 + numbers.size)
        elif internals.is_euclidean_norm(atom):
            groups = numbers.T if atom.axis is None else np.moveaxis(numbers, 2 - atom.axis, 0)
            self._second_order(heads, entries, groups.reshape(atom.size, -1))
        elif inner.is_complex():
            self._second_order(np.resize(heads, inner.size), entries, numbers.reshape(2, -1).T)
        else:
            t = selection(np.resize(heads, inner.size), width)
            self.nonneg += [(t - entries.F, -entries.g), (t + entries.F, entries.g)]

    def _second_order(self, heads: Array, entries: AffineMap, groups: Array) -> None:
        """Each row of `groups` numbers the entries whose length one head bounds."""
        count, width = len(heads), self.read.width
        order = np.column_stack([np.arange(count), count + groups]).ravel()
        F = stack_rows([selection(heads, width), entries.F], width)
        self.soc.append((take_rows(F, order), np.r_[np.zeros(count), entries.g][order]))
        self.lengths += [1 + groups.shape[1]] * count

    def _spectral(self, t: Sparse, entries: AffineOperator, shape: tuple[int, int]) -> None:
        placing, side = spectral.dilation(shape, entries.is_complex)
        F = (placing @ entries.F).real + sparse.csr_array(pack(np.eye(side))[:, None]) @ t
        self.psd.append((F, (placing @ entries.g).real))
        self.sides.append(side)
