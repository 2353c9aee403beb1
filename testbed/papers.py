"""The papers' numerical examples."""

import numpy as np
import scipy.linalg


def ding_chen():
    """A, B, C, D, E, F of A X + Y B = C, D X + Y E = F, and the solution X, Y."""
    A, B = np.array([[2, 1], [-1, 2]]), np.array([[1, -0.2], [0.2, 1]])
    D, E = np.array([[-2, -0.5], [0.5, 2]]), np.array([[-1, -3], [2, -4]])
    C, F = np.array([[13.2, 10.6], [0.6, 8.4]]), np.array([[-9.5, -18], [16, 3.5]])
    return (A, B, C, D, E, F), [np.array([[4, 3], [3, 4]]), np.array([[2, 1], [-2, 3]])]


#: A, B, D and the least residual of Liao and Bai's Examples 1 and 2.
LIAO_BAI = [
    (
        np.triu(np.ones((4, 4))),
        np.array([[1, 2, 3, 4, 5], [1, 2, 3, 4, 0], [1, 2, 3, 0, 0], [1, 2, 0, 0, 0]]),
        np.c_[np.full((4, 4), 4), 1:5],
        5.9003327,
    ),
    (
        np.eye(3),
        np.array([[1, 6, 0], [4, 3, 0], [0, 0, -0.5]]),
        np.array([[1, 0, 0], [0, -2, 3], [0, 2, 4]]),
        5.6009991,
    ),
]

#: For each n of their Example 3: the kinds of A, B and D, and the least residual known.
LIAO_BAI_TABLE = {
    5: ("pascal hilb magic", 24.5531798772),
    8: ("toeplitz pascal magic", 154.954978359),
    10: ("hankel pascal hilb", 1.37750593832),
    12: ("pascal hankel hilb", 1.44129875329),
    15: ("toeplitz hankel pascal", 3.32101370553e7),
    18: ("pascal toeplitz hilb", 0.73324544),
    20: ("toeplitz hankel hilb", 0.762241860979),
    22: ("toeplitz hankel hilb", 0.788572303753),
    25: ("toeplitz hankel hilb", 0.823877978890),
    28: ("hankel toeplitz hilb", 0.855031426673),
    30: ("hankel toeplitz pascal", 2.64145285887e16),
    35: ("hankel toeplitz hilb", 0.915534465215),
}


def liao_bai_row(n):
    """A, B, D and the least residual known."""
    kinds, residual = LIAO_BAI_TABLE[n]
    makers = {
        "pascal": lambda: scipy.linalg.pascal(n, exact=True).astype(float),
        "hilb": lambda: scipy.linalg.hilbert(n),
        "toeplitz": lambda: scipy.linalg.toeplitz(np.arange(1.0, n + 1)),
        "hankel": lambda: scipy.linalg.hankel(np.arange(1.0, n + 1)),
        "magic": lambda: _magic(n),
    }
    return *(makers[kind]() for kind in kinds.split()), residual


def _magic(n):
    """MATLAB's magic square, for n odd or a multiple of four."""
    i, j = np.indices((n, n)) + 1
    if n % 2:
        return n * ((i + j - (n + 3) // 2) % n) + (i + 2 * j - 2) % n + 1.0
    counted = n * (i - 1.0) + j
    return np.where(i % 4 // 2 == j % 4 // 2, n * n + 1 - counted, counted)
