"""How well `validate=True` chooses: planted factors, and `sparse` beside a cross-validated lasso.

pip install scikit-learn && python benchmarks/selection.py
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg
from sklearn import datasets, linear_model

import rankmin as rm

SEEDS = range(10)
Split = tuple[np.ndarray, np.ndarray, int]  # the rows, their values, and how many are for fitting


def factor_table(rng: np.random.Generator, rows: int, variables: int, planted: int) -> np.ndarray:
    common = rng.normal(size=(rows, planted)) @ rng.normal(0, 0.6, (planted, variables))
    table = common + rng.normal(size=common.shape) * rng.uniform(0.5, 1, variables)
    return table * 10 ** rng.uniform(-2, 2, variables) + 100


def factors_found(seed: int, rows: int, variables: int, planted: int) -> bool:
    table = factor_table(np.random.default_rng(seed), rows, variables, planted)
    return rm.factor(table, observations=True, validate=True, seed=seed).factors == planted


def diabetes(rng: np.random.Generator) -> Split:
    A, b = datasets.load_diabetes(return_X_y=True)
    order = rng.permutation(len(b))
    return A[order], b[order], 330


def correlated(rng: np.random.Generator, rows: int, count: int, rho: float, snr: float) -> Split:
    A = rng.normal(size=(rows + 2000, 1000)) @ linalg.cholesky(linalg.toeplitz(rho ** np.r_[:1000]))
    b = A[:, rng.choice(1000, count, replace=False)] @ rng.normal(size=count)
    return A, 5 + b + rng.normal(size=len(b)) * b.std() / np.sqrt(snr), rows


FACTOR_SIZES = [(200, 20, 0), (50, 30, 0), (150, 12, 2), (500, 40, 6), (60, 100, 3)]
DESIGNS = {"diabetes": diabetes} | {
    f"{rows}_{count}_{rho}_{snr}": partial(correlated, rows=rows, count=count, rho=rho, snr=snr)
    for rows, count, rho, snr in [
        (200, 10, 0.7, 3),
        (200, 10, 0.5, 1),
        (100, 5, 0.9, 2),
        (300, 30, 0.5, 4),
    ]
}


def against_lasso(draw: Callable[[np.random.Generator], Split], seed: int) -> tuple[float, ...]:
    """The ratio of the errors on new rows, and the columns that each side uses."""
    A, b, rows = draw(np.random.default_rng(seed))
    ours = rm.sparse(A[:rows], b[:rows], validate=True, intercept=True, seed=seed)
    lasso = linear_model.LassoCV(max_iter=5000).fit(A[:rows], b[:rows])
    errors = [np.linalg.norm(model.predict(A[rows:]) - b[rows:]) for model in (ours, lasso)]
    return errors[0] / errors[1], ours.nonzeros, np.count_nonzero(lasso.coef_)


def main() -> None:
    for sizes in FACTOR_SIZES:
        found = sum(factors_found(seed, *sizes) for seed in SEEDS)
        print("rows, variables, factors:", sizes, f"found in {found} of {len(SEEDS)}", flush=True)
    for name, draw in DESIGNS.items():
        ratios, ours, theirs = np.transpose([against_lasso(draw, seed) for seed in SEEDS])
        print(f"{name:20} error ratio {ratios.mean():.2f}, at worst {ratios.max():.2f};", end=" ")
        print(f"{np.median(ours):g} columns against {np.median(theirs):g}", flush=True)


if __name__ == "__main__":
    main()
