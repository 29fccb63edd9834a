"""Nominal seconds of the dense factorizations, which nothing can cut short."""

_COMPLEX = 3.0  # times the real one


def svd_seconds(shape: tuple[int, ...], is_complex: bool = False, vectors: bool = True) -> float:
    """A QR factorization of the long side, and then the SVD of a square."""
    long, short = float(max(shape)), float(min(shape))
    of_long, of_square = (2e-10, 3e-10) if vectors else (1e-10, 1.5e-10)
    return (_COMPLEX if is_complex else 1.0) * (of_long * long + of_square * short) * short**2


def eigh_seconds(side: int, vectors: bool = True) -> float:
    return (1.6e-10 if vectors else 8e-11) * float(side) ** 3
