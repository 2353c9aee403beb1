"""Examples for the iterations, from the papers and of our own."""

import numpy as np

import matrixeq as mq

#: Ding and Chen's Tables I and II: k, X and Y by rows, and the relative error in per cent.
DING_CHEN_TABLES = """
 5 3.61430 2.99005 2.94096 3.69706 3.32282 0.38948 -2.97539 3.27086 22.33259974
10 3.58609 3.05453 2.90272 3.87639 2.34456 0.78180 -2.21107 3.09466 7.84857813
15 3.82227 3.06025 2.95326 3.97523 2.21169 0.83128 -2.10876 3.07171 4.34305171
20 3.89469 3.05144 2.97031 3.99632 2.10743 0.90351 -2.04993 3.04066 2.41409661
25 3.94038 3.03387 2.98259 4.00113 2.06247 0.93997 -2.02722 3.02519 1.42914360
30 3.96448 3.02170 2.98944 4.00170 2.03639 0.96383 -2.01531 3.01515 0.85256301
35 3.97879 3.01341 2.99364 4.00132 2.02173 0.97803 -2.00897 3.00919 0.51331998
40 3.98723 3.00821 2.99615 4.00089 2.01304 0.98670 -2.00533 3.00556 0.30979089
45 3.99229 3.00500 2.99767 4.00056 2.00787 0.99195 -2.00320 3.00337 0.18728213
50 3.99534 3.00303 2.99859 4.00035 2.00475 0.99512 -2.00193 3.00204 0.11329119
55 3.99718 3.00184 2.99915 4.00021 2.00287 0.99705 -2.00117 3.00123 0.06855766
60 3.99829 3.00111 2.99948 4.00013 2.00174 0.99821 -2.00071 3.00075 0.04149393
"""

#: A and C of A X + X Aᵀ = C in Example 2.1 of Sun et al.
SUN_EXAMPLE = np.array([[2, -1], [1, 1]]), np.array([[-1, -5], [16, 16]])


def coupled_system(draw, count, n, coupling):
    """Σⱼ Aᵢⱼ Xⱼ Bᵢⱼ = Cᵢ with heavier diagonal terms: the problem, its unknowns and solution."""
    unknowns = [mq.Unknown((n, n)) for _ in range(count)]
    planted, equations = draw.any(count, n, n), []
    for i in range(count):
        sides = draw.any(count, 2, n, n) * np.sqrt(coupling / n)
        sides[i] = np.eye(n) + sides[i] / 2
        left, right = (
            sum(A @ X @ B for (A, B), X in zip(sides, values, strict=True))
            for values in (unknowns, planted)
        )
        equations.append(left == right)
    return mq.Problem(subject_to=equations), unknowns, list(planted)
