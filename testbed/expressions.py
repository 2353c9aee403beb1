"""Random expressions, built on arrays and on unknowns by the same code."""

from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from matrixeq.methods.protocol import Settings

NUMPY = SimpleNamespace(diag=np.diag, trace=np.trace, block=np.block)
MQ = mq


def lowered(expression, values):
    """The lowered model of ‖expression‖², its one block, and `values` as a point of it."""
    system, layout = mq.Problem(mq.sum_squares(expression))._lower(None, Settings())
    used = {X: value for X, value in values.items() if any(X is f.handle for f in layout.leaves)}
    return system, system.fits[0], layout.point(used, "values")


def random_expression(seed):
    """An expression, values for its unknowns, and what numpy makes of the same steps."""
    rng = np.random.default_rng(seed)

    def array(*shape, is_complex=None):
        M = rng.standard_normal(shape)
        is_complex = rng.random() < 0.3 if is_complex is None else is_complex
        return M + 1j * rng.standard_normal(shape) if is_complex else M

    def coefficient(rows, columns):
        M = array(rows, columns) * (rng.random((rows, columns)) < 0.8)
        wrap = rng.choice([np.asarray, sp.csr_array, lambda M: mq.constant(aslinearoperator(M))])
        return wrap(M), M

    S, H = array(3, 3, is_complex=False), array(3, 3, is_complex=True)
    values = {
        mq.Unknown((3, 2), complex=True): array(3, 2, is_complex=True),
        mq.Unknown((2, 4), complex=False): array(2, 4, is_complex=False),
        mq.Unknown((3, 3), skew=True, complex=False): S - S.T,
        mq.Unknown((3, 3), hermitian=True, complex=True): H + H.conj().T,
        mq.Unknown((3, 3), symmetric=True, complex=True): H + H.T,
    }

    def grown(depth):
        if not depth:
            return list(values.items())[rng.integers(len(values))]
        E, value = grown(depth - 1)
        m, n = value.shape
        (L, left), (R, right) = coefficient(rng.integers(1, 4), m), coefficient(n, 3)
        M, c = array(m, n), array(1).item()
        step = rng.integers(11)
        if step == 0:
            F, other = grown(depth - 1)
            P, Q = array(m, other.shape[0]), array(other.shape[1], n)
            return E - P @ F @ Q, value - P @ other @ Q
        if step < 3:
            return (L @ E, left @ value) if step == 1 else (E @ R, value @ right)
        change = [
            lambda f, Z: Z.T,
            lambda f, Z: Z.conj(),
            lambda f, Z: M * Z,
            lambda f, Z: c * Z + M,
            lambda f, Z: Z[::-1, : max(n - 1, 1)],
            lambda f, Z: f.diag(Z)[:, None],
            lambda f, Z: f.trace(Z @ M.T) * M,
            lambda f, Z: f.block([[Z, M], [M, Z.conj()]]),
        ][step - 3]
        return change(MQ, E), change(NUMPY, value)

    expression, expected = grown(rng.integers(1, 7))
    return expression, values, expected
