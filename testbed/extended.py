"""Linear algebra in numpy's extended precision, which LAPACK does not offer."""

import numpy as np

LONG = np.longdouble
IS_AVAILABLE = np.finfo(LONG).eps < 1e-18


def extended_svd(A):
    """A V, s and V, by one-sided Jacobi rotations from the double-precision V."""
    V = np.linalg.svd(A.astype(float))[2].T.astype(LONG)
    V = V @ (3 * np.eye(len(V), dtype=LONG) - V.T @ V) / 2
    rows, n = A.shape
    # The last row is a bye in the tournament of pairs.
    work = np.vstack([np.hstack([(A @ V).T, V.T]), np.zeros((1, rows + n), LONG)])
    order, noise = np.arange(n + n % 2), (1e-19 * np.abs(work[:, :rows]).max(initial=0)) ** 2
    for _ in range(12):
        is_settled = True
        for _ in range(len(order) - 1):
            i, j = order[: len(order) // 2], order[: len(order) // 2 - 1 : -1]
            order = np.r_[order[0], np.roll(order[1:], 1)]
            P, Q = work[i, :rows], work[j, :rows]
            p, q, g = (P * P).sum(1), (Q * Q).sum(1), (P * Q).sum(1)
            if (turn := (g * g > 1e-35 * p * q) & (np.minimum(p, q) > noise)).any():
                i, j, z = i[turn], j[turn], (q - p)[turn] / (2 * g[turn])
                t = (np.where(z < 0, -1, 1) / (np.abs(z) + np.sqrt(1 + z * z)))[:, None]
                c, P, Q = 1 / np.sqrt(1 + t * t), work[i], work[j]
                work[i], work[j], is_settled = c * (P - t * Q), c * (Q + t * P), False
        if is_settled:
            break
    W = work[:n, :rows].T
    return W, np.sqrt((W * W).sum(0)), work[:n, rows:].T
