"""The factor of a Gramian, straight from the data of its Lyapunov equation."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...ir.forms import matrix_equation
from ...ir.system import System
from ...ir.thin_constants import semidefinite_root
from ...linalg.dense import Array, norm, probe
from ...linalg.lyapunov_factor import lyapunov_factor
from ...linalg.tolerances import LINEAR_TOL


def gramian_factor(system: System, X: Array) -> Array | None:
    """Z with Z Zᴴ = X, if the model is a stable Lyapunov equation and X its certified solution."""
    model = system.normalised
    equation = matrix_equation(model)
    if isinstance(equation, str) or not equation.lyapunov or model.fits or not X.size:
        return None
    if (constant := model.equations[0].flipped(equation.flip).constant) is None:
        return None
    vector = probe((len(X), 1))
    form = equation.lyapunov.with_negative_side(-complex(np.vdot(vector, constant.times(vector))))
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if (B := semidefinite_root(constant.scaled(form.factor))) is None:
            return None
        A = form.A.dense()
        if form.E:
            A, B = np.split(np.linalg.solve(form.E.dense(), np.hstack([A, B])), [len(A)], axis=1)
        Z = lyapunov_factor(A, B, form.is_discrete)
        # The factor is checked too: it must reproduce the solution that was certified.
        if Z is not None:
            miss = norm(Z @ (Z.conj().T @ vector) - X @ vector)
            return Z if miss <= 10 * LINEAR_TOL * norm(X @ vector) else None
    return None
