"""The pseudo-inverse of the Kronecker matrix, built by running a model's own code on arrays."""

from dataclasses import dataclass, field

import numpy as np
import scipy.linalg

import matrixeq as mq

#: Test data is either well-conditioned or exactly singular, so any cutoff in the gap serves.
GAP = 1e-11


def nothing(*unknowns):
    return []


def adjoint(M):
    """Mᴴ, for an array and an expression alike."""
    return M.conj().T


def distance(found, expected):
    """The relative distance between two matrices, or between two lists of them."""
    if not isinstance(found, list):
        found, expected = [found], [expected]
    x, y = (np.concatenate([np.ravel(M) for M in side]) for side in (found, expected))
    unit = np.abs(y).max(initial=0) or 1.0
    return np.linalg.norm((x - y) / unit) / (np.linalg.norm(y / unit) or 1.0)


@dataclass
class LinearModel:
    """Minimise Σ ‖fit - target‖² subject to equation = target.

    `fits` and `equations` are functions of the unknowns, which work on arrays and on expressions.
    """

    unknowns: list
    fits: object = nothing
    fit_targets: list = field(default_factory=list)
    equations: object = nothing
    equation_targets: list = field(default_factory=list)
    is_complex: bool = False

    def problem(self):
        """The Problem, and its unknowns."""
        unknowns = [mq.Unknown(shape, **flags) for shape, flags in self.unknowns]
        fits = zip(self.fits(*unknowns), self.fit_targets, strict=True)
        equations = zip(self.equations(*unknowns), self.equation_targets, strict=True)
        objective = sum(mq.sum_squares(E - C) for E, C in fits) if self.fit_targets else None
        return mq.Problem(objective, [E == C for E, C in equations]), unknowns

    def basis(self):
        """An orthonormal basis of the unknowns' space, as a list of points."""
        zeros = [np.zeros(shape) for shape, _ in self.unknowns]
        return [
            [*zeros[:k], M, *zeros[k + 1 :]]
            for k, (shape, flags) in enumerate(self.unknowns)
            for M in structured_basis(shape, {"complex": self.is_complex} | flags)
        ]

    def reference(self):
        """The least-norm solution, and whether it is the only one."""
        basis = self.basis()
        A, E = (
            np.array([real_vector(f(*point)) for point in basis]).T
            for f in (self.fits, self.equations)
        )
        x, free = np.zeros(len(basis)), np.eye(len(basis))
        if E.size:
            x = scipy.linalg.pinv(E, rtol=GAP) @ real_vector(self.equation_targets)
            free = scipy.linalg.null_space(E, rcond=GAP)
        rank = 0
        if A.size and free.size:
            cutoff = GAP * np.linalg.norm(A, 2)
            inverse, rank = scipy.linalg.pinv(A @ free, atol=cutoff, rtol=0, return_rank=True)
            x = x + free @ inverse @ (real_vector(self.fit_targets) - A @ x)
        return combined(basis, x), rank == free.shape[1]


def structured(model, point):
    """The nearest point that has the unknowns' structure."""
    parts = []
    for X, (_, flags) in zip(point, model.unknowns, strict=True):
        X = X if flags.get("complex", True) else X.real
        X = np.diag(X.diagonal()) if flags.get("diagonal") else X
        for flag, image in [("symmetric", X.T), ("skew", -X.T), ("hermitian", adjoint(X))]:
            X = (X + image) / 2 if flags.get(flag) else X
        parts.append(X)
    return parts


def combined(basis, x):
    return [np.tensordot(x, np.array(members), 1) for members in zip(*basis, strict=True)]


def real_vector(arrays):
    flat = np.concatenate([np.zeros(0), *map(np.ravel, arrays)])
    return np.r_[flat.real, flat.imag]


def structured_basis(shape, flags):
    units = list(np.eye(np.prod(shape, dtype=int)).reshape(-1, *shape))
    units += [1j * M for M in units] if flags.get("complex") else []
    defects = {
        "symmetric": lambda M: M - M.T,
        "skew": lambda M: M + M.T,
        "hermitian": lambda M: M - adjoint(M),
        "diagonal": lambda M: M - np.diag(M.diagonal()),
        "toeplitz": lambda M: M[1:, 1:] - M[:-1, :-1],
        "hankel": lambda M: M[1:, :-1] - M[:-1, 1:],
        "pattern": lambda M: M[~flags["pattern"]],
        "basis": lambda M: (
            scipy.linalg.null_space(np.reshape(flags["basis"], (-1, M.size))).T @ M.ravel()
        ),
    }
    active = [defect for flag, defect in defects.items() if np.any(flags.get(flag))]
    if not active:
        return units
    D = np.array([real_vector([defect(M) for defect in active]) for M in units]).T
    return list(np.tensordot(scipy.linalg.null_space(D).T, np.array(units), 1))
