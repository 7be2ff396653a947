"""The recursions of a filter over many rows, without a Python step for each.

Rows are cut into chunks that advance side by side. What a whole chunk does to its start has a closed form, so the
starts follow from one short loop.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg.blas import dtbsv

from .linear import Matrix, Vector

_ONE_CHUNK = 48  # rows, up to which cutting does not pay
_AGREE = 1e-10  # of the standard deviations: how well a chunk's end must match the next one's start


def transposed(stack: Matrix) -> Matrix:
    """A copy, as NumPy multiplies stacks of views much more slowly."""
    return np.ascontiguousarray(stack.swapaxes(-1, -2))


def affine(T: Matrix, b: Matrix, start: Vector) -> Matrix:
    """z[k] = T[k] z[k − 1] + b[k], solved as one banded triangular system."""
    count, n = b.shape
    band, right = np.zeros((count, n, 2 * n)), b.copy()
    for j in range(n):
        band[:-1, j, n - j : 2 * n - j] = -T[1:, :, j]
    right[0] += T[0] @ start
    return dtbsv(2 * n - 1, band.reshape(count * n, 2 * n).T, right.ravel(), lower=1, diag=1).reshape(count, n)


def _chunked(stack: Matrix, length: int) -> Matrix:
    """By position in the chunk, then by chunk. The last chunk is filled up with copies of the last row."""
    rows = np.arange(length)[:, None] + np.arange(0, len(stack), length)
    return stack[np.minimum(rows, len(stack) - 1)]


def _in_order(chunks: Matrix, count: int) -> Matrix:
    return chunks.swapaxes(0, 1).reshape(-1, *chunks.shape[2:])[:count]


def lyapunov(T: Matrix, N: Matrix, start: Matrix) -> Matrix:
    """X[k] = T[k] X[k − 1] T[k]ᵀ + N[k]."""
    count, length = len(T), math.isqrt(len(T) // 2 + 1)
    T, H = _chunked(T, length), _chunked(N, length)
    for j, turned in enumerate(transposed(T[1:]), 1):
        H[j] += T[j] @ H[j - 1] @ turned
        T[j] = T[j] @ T[j - 1]
    starts = [start]
    for whole, added in zip(T[-1, :-1], H[-1, :-1], strict=True):
        starts.append(whole.dot(starts[-1]).dot(whole.T) + added)
    return _in_order(T @ np.array(starts) @ transposed(T) + H, count)


def solved(S: Matrix, right: Matrix) -> Matrix:
    """S⁻¹ · right. Beside a huge covariance the noise can be rounded away, which leaves S singular."""
    if S.shape[-1] == 1:
        return right / S
    try:
        return np.linalg.solve(S, right)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(np.nan_to_num(S, posinf=0.0, neginf=0.0), hermitian=True) @ right


def joseph(X: Matrix, K: Matrix, C: Matrix, R: Matrix) -> Matrix:
    """The covariance after a correction with any gain K. Each argument may be a stack."""
    kept = np.eye(X.shape[-1]) - K @ C
    return kept @ X @ transposed(kept) + K @ R @ transposed(K)


def kalman_gains(X: Matrix, C: Matrix, R: Matrix) -> Matrix:
    seen = C @ X
    return transposed(solved(seen @ transposed(C) + R, seen))


def _starts(F: Matrix, Q: Matrix, C: Matrix, R: Matrix, start: Matrix) -> Matrix:
    """A chunk takes X to H + A X (I + G X)⁻¹ Aᵀ. The filter from X = 0 gives H, and carries A and G along."""
    identity, H = np.eye(len(start)), np.zeros(F.shape[1:])
    A, G, starts = H + identity, H, [start]
    for j in range(len(F)):
        A, H = F[j] @ A, F[j] @ H @ transposed(F[j]) + Q[j]
        seen, from_start = C[j] @ H, C[j] @ A
        gain, weighed = np.split(solved(seen @ transposed(C[j]) + R[j], np.concatenate([seen, from_start], 2)), 2, 2)
        K = transposed(gain)
        A, G, H = A - K @ from_start, G + transposed(from_start) @ weighed, joseph(H, K, C[j], R[j])
    for a, g, h in zip(A[:-1], G[:-1], H[:-1], strict=True):
        X = h + a.dot(solved(starts[-1].dot(g) + identity, starts[-1])).dot(a.T)
        starts.append((X + X.T) / 2)
    return np.array(starts)


def riccati(F: Matrix, Q: Matrix, C: Matrix, R: Matrix, start: Matrix, *, cut: bool = True) -> tuple[Matrix, Matrix]:
    """The Kalman filter's covariance before each row's sample, and its gain. An absent output has a zero row in C.

    From the first chunk whose start is not where the one before it ended, the rows are run again.
    """
    count = len(F)
    length = math.isqrt(count) if cut and count > _ONE_CHUNK else count
    f, q, c, r = (_chunked(stack, length) for stack in (F, Q, C, R))
    P = starts = _starts(f, q, c, r, start) if length < count else start[None]
    X, K = np.empty(f.shape), np.empty(c.swapaxes(2, 3).shape)
    for j, turned in enumerate(transposed(f)):
        X[j] = f[j] @ P @ turned + q[j]
        K[j] = kalman_gains(X[j], c[j], r[j])
        P = joseph(X[j], K[j], c[j], r[j])
    X, K, sizes = _in_order(X, count), _in_order(K, count), np.sqrt(np.abs(P[:-1].diagonal(0, 1, 2)))
    agree = (np.abs(P[:-1] - starts[1:]) <= _AGREE * sizes[:, :, None] * sizes[:, None]).all(axis=(1, 2))
    if not agree.all():
        done = (first := int(agree.argmin())) * length + length
        X[done:], K[done:] = riccati(F[done:], Q[done:], C[done:], R[done:], P[first], cut=cut and agree.mean() > 0.9)
    return X, K
