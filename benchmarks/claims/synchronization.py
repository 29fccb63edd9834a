"""Pose graphs as large sparse Gram matrices, which the sparse certificate must not misjudge."""

import cvxpy as cp
import numpy as np
from scipy import sparse

import rankmin as rm
from claims.checks import check_least_value
from claims.draws import Rng, pick, scale


def poses(rng: Rng, time_limit: float) -> None:
    d, noise, count = pick(rng, (2, 3)), pick(rng, (0, 0.01, 0.3, 2.0)), 70
    turns = np.linalg.qr(rng.standard_normal((count, d, d)))[0]
    places = np.cumsum(rng.standard_normal((count, d)), axis=0)
    edges = [(i, i + 1) for i in range(count - 1)] + list(
        rng.permutation(count)[:20].reshape(-1, 2)
    )
    B = np.zeros((len(edges), d + 1, count, d + 1))
    for edge, (i, j) in zip(B, edges, strict=True):
        seen = np.r_[[places[j] - places[i]], turns[j]] @ turns[i].T
        edge[:, j], edge[0, i, 0] = np.eye(d + 1), -1
        edge[:, i, 1:] = -seen - noise * rng.standard_normal(seen.shape)
    B = sparse.csr_array(B.reshape(-1, count * (d + 1))[:, 1:]) * scale(rng, 3)
    planted = np.concatenate([(places - places[0])[:, None], turns], axis=1).reshape(-1, d)[1:]
    Q = (B.T @ B).tocoo()
    Z = cp.Variable(Q.shape, PSD=True)
    rows, columns = (((d + 1) * np.arange(count)[:, None] + k).ravel() for k in np.triu_indices(d))
    constraints = [Z[rows, columns] == (rows == columns), rm.rank(Z) <= d]
    result = rm.Problem(rm.Minimize(Q.data @ Z[Q.row, Q.col]), constraints).solve(
        time_limit=time_limit
    )
    terms = np.sum((abs(B) @ np.abs(planted)) ** 2)
    check_least_value(result, float(np.sum((B @ planted) ** 2)), 1e-10 * terms)


FAMILIES = {"poses": poses}
