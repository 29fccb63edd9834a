"""Affine maps of the unknowns, in which a dense product such as `W @ X` stays a product.

As one sparse matrix, that product would grow with the cube of the side.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rankmin.core.arrays import Array, Matrix, Sparse, with_data


@dataclass(frozen=True, eq=False)
class Product:
    """`outer @ vec(left @ M @ right)` with `vec(M) = inner @ x`, by rows. None is an identity."""

    inner: Sparse
    shape: tuple[int, int]
    left: Array | None
    right: Array | None
    outer: Sparse | None = None

    @property
    def image_shape(self) -> tuple[int, int]:
        rows = self.shape[0] if self.left is None else self.left.shape[0]
        return rows, self.shape[1] if self.right is None else self.right.shape[1]

    def apply(self, x: Array) -> Array:
        image = _between(self.left, (self.inner @ x).reshape(self.shape), self.right).ravel()
        return image if self.outer is None else self.outer @ image

    def transposed_apply(self, image: Array) -> Array:
        inner, left, right, outer = self._transposes
        image = image if outer is None else outer @ image
        return inner @ _between(left, image.reshape(self.image_shape), right).ravel()

    def as_matrix(self) -> Sparse:
        matrix = self._kronecker() @ self.inner
        return matrix if self.outer is None else self.outer @ matrix

    def _kronecker(self) -> Sparse:
        rows, columns = self.shape
        if self.right is None and isinstance(self.left, np.ndarray) and self.left.all():
            # A full `left @ M` has a regular pattern, which needs no sorting.
            places = np.tile(
                np.arange(rows * columns).reshape(self.shape).T.ravel(), len(self.left)
            )
            values = self.left.repeat(columns, axis=0)
            ends = rows * np.arange(len(values) + 1)
            return sparse.csr_array((values.ravel(), places, ends), (len(values), rows * columns))
        sides = zip((self.left, self._transposes[2]), self.shape, strict=True)
        left, right = (sparse.eye_array(n) if m is None else sparse.coo_array(m) for m, n in sides)
        return sparse.csr_array(sparse.kron(left, right, format="coo"))

    def entrywise(self, function: np.ufunc) -> "Product":
        """The product of this function of each factor's entries."""
        parts = (self.inner, self.left, self.right, self.outer)
        inner, left, right, outer = (_entrywise(function, part) for part in parts)
        return Product(inner, self.shape, left, right, outer)

    @cached_property
    def _transposes(self) -> tuple[Matrix, ...]:
        parts = (self.inner, self.left, self.right, self.outer)
        return tuple(None if part is None else part.T for part in parts)


@dataclass(frozen=True, eq=False)
class AffineOperator:
    """`F @ x + g` plus products, for real x. The image is a flat array, and may be complex."""

    F: Sparse
    g: Array
    products: tuple[Product, ...] = ()

    @property
    def is_complex(self) -> bool:
        parts = [part for p in self.products for part in (p.inner, p.left, p.right, p.outer)]
        return any(np.iscomplexobj(part) for part in (self.F, self.g, *parts) if part is not None)

    @property
    def flops(self) -> float:
        """Of one application, where an entry of a sparse matrix counts as several."""
        total = 0.0
        for product in self.products:
            (rows, columns), (height, width) = product.shape, product.image_shape
            total += 6.0 * product.inner.nnz
            total += 0 if product.left is None else height * rows * columns
            total += 0 if product.right is None else height * columns * width
        return total + 6.0 * (self.F.nnz + len(self.g))

    @property
    def entries(self) -> float:
        """About how many `as_matrix` would store."""
        of_products = (
            p.inner.nnz
            * (1 if p.left is None else len(p.left))
            * (1 if p.right is None else p.right.shape[1])
            for p in self.products
        )
        return float((self.F.nnz + len(self.g) + sum(of_products)) * (2 if self.is_complex else 1))

    def __call__(self, x: Array) -> Array:
        return self.linear(x) + self.g

    def linear(self, x: Array) -> Array:
        image = self.F @ x
        for product in self.products:
            image = image + product.apply(x)
        return image

    def adjoint(self, image: Array) -> Array:
        """The gradient in x of the real inner product with `image`."""
        image = image.conj()
        slope = self._transposed @ image
        for product in self.products:
            slope = slope + product.transposed_apply(image)
        return slope.real

    def gram_diagonal(self, weights: Array) -> Array:
        """The diagonal of `L' diag(weights) L`; an estimate where paths through L meet."""
        return self._squared.adjoint(weights)

    def as_matrix(self) -> Sparse:
        return sum((product.as_matrix() for product in self.products), self.F)

    def substituted(self, basis: Sparse, origin: Array) -> "AffineOperator":
        products = tuple(replace(product, inner=product.inner @ basis) for product in self.products)
        return AffineOperator(self.F @ basis, self(origin) if origin.any() else self.g, products)

    def row_norms(self) -> Array:
        """An estimate where paths through L meet."""
        return np.sqrt(self._squared.linear(np.ones(self.F.shape[1])))

    def mapped(self, rows: Sparse) -> "AffineOperator":
        """`rows` times the image."""
        products = tuple(
            replace(product, outer=rows if product.outer is None else rows @ product.outer)
            for product in self.products
        )
        return AffineOperator(rows @ self.F, rows @ self.g, products)

    @cached_property
    def reads(self) -> Array:
        """Marks the unknowns that the image depends on."""
        marked = np.zeros(self.F.shape[1], bool)
        for matrix in (self.F, *(product.inner for product in self.products)):
            marked[matrix.indices] = True
        return marked

    @cached_property
    def _transposed(self) -> Sparse:
        return self.F.T

    @cached_property
    def _squared(self) -> "AffineOperator":
        products = (product.entrywise(np.abs).entrywise(np.square) for product in self.products)
        return AffineOperator(_entrywise(np.square, abs(self.F)), self.g.real, tuple(products))


def _between(left: Array | None, matrix: Array, right: Array | None) -> Array:
    matrix = matrix if left is None else left @ matrix
    return matrix if right is None else matrix @ right


def _entrywise(function: np.ufunc, matrix: Matrix) -> Matrix:
    if not sparse.issparse(matrix):
        return None if matrix is None else function(matrix)
    return with_data(matrix, function(matrix.data))
