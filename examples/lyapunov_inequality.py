"""Proving that a switched system is stable, by a Lyapunov inequality.

If one P ≻ 0 has Aᵀ P + P A ≺ 0 for each mode A, then xᵀ P x falls however the modes are switched.
Each mode being stable is not enough, and where there is no such P, that is proved too.
"""

import numpy as np

import matrixeq as mq


def oscillator(stiffness: float) -> np.ndarray:
    return np.array([[0, 1], [-stiffness, -1.0]])


def common_lyapunov_function(modes: list[np.ndarray]) -> np.ndarray:
    """The P of least trace. The inequalities are homogeneous, so I stands in for strictness."""
    P, identity = mq.Unknown((2, 2), name="P", symmetric=True), np.eye(2)
    decays = [A.T @ P + P @ A << -identity for A in modes]
    solution = mq.Problem(minimize=mq.trace(P), subject_to=[P >> identity, *decays]).solve()
    print(solution)
    return solution[P]


def main() -> None:
    for stiffnesses in [(1, 3), (1, 9)]:
        print(f"\nSwitching between the stiffnesses {stiffnesses}:")
        modes = list(map(oscillator, stiffnesses))
        try:
            P = common_lyapunov_function(modes)
        except mq.NoSolutionError as error:
            print(f"No quadratic Lyapunov function. {error}")
        else:
            worst = max(np.linalg.eigvalsh(A.T @ P + P @ A)[-1] for A in modes)
            print(f"P =\n{P.round(4)}\nThe largest eigenvalue of any A'P + PA is {worst:.6f}.")


if __name__ == "__main__":
    main()
