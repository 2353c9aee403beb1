"""Terms of products, weights and reshapes, in each of the forms that methods ask for."""

import numpy as np
import pytest
import scipy.sparse as sp

from matrixeq.ir.affine import Affine
from matrixeq.ir.coefficient import Coefficient
from matrixeq.ir.explicit import Coordinates
from matrixeq.ir.rounding_errors import accurate_adjoint, accurate_value
from matrixeq.ir.space import Space
from matrixeq.ir.system import System
from matrixeq.linalg.double_double import DoubleDouble, accurate_product
from matrixeq.methods.conic.entrywise_terms import sparse_matrices
from matrixeq.methods.krylov.flat_operator import StackedMap


def draw(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def random_block(rng, X):
    """A block of one term, and its value at X by numpy."""
    block, value = Affine.unknown(0, X.shape), X
    for kind in rng.integers(6, size=7):
        if kind == 0:
            L = draw(rng, rng.choice([1, 2, 4, 6]), len(value))
            L = sp.csr_array(L * (L.real > 0.3)) if rng.integers(2) else L
            block, value = block.premultiplied(Coefficient.of(L)), L @ value
        elif kind == 1:
            W = draw(rng, *value.shape)
            block, value = block.weighted(W), W * value
        elif kind == 2:
            block, value = block.transpose(), value.T
        elif kind == 3:
            block, value = block.conj(), value.conj()
        else:
            rows = int(rng.choice([k for k in range(1, value.size + 1) if value.size % k == 0]))
            shape, order = (rows, value.size // rows), "CF"[kind - 4]
            block, value = block.reshaped(shape, order), value.reshape(shape, order=order)
    return block, value


@pytest.mark.parametrize("seed", range(40))
def test_every_form_of_a_term_is_the_same_map(seed):
    rng = np.random.default_rng(seed)
    X = draw(rng, 4, 3)
    block, value = random_block(rng, X)
    (term,), Y = block.terms, draw(rng, *value.shape)
    system = System((Space("X", X.shape, True),), fits=(block,))
    x, coordinates = (X.conj() if term.conjugated else X).ravel(), Coordinates(system)
    flat = StackedMap(system)
    images = [
        term.apply(X),
        accurate_value(block, [X]),
        term.matrix() @ x,
        (coordinates.matrix([block]) @ coordinates.of_point([X])).view(complex),
        flat.forward(flat.vector([X])).view(complex),
        *(M @ x for M in sparse_matrices(block) or ()),
    ]
    for image in images:
        np.testing.assert_allclose(image.ravel(), value.ravel(), atol=1e-11)
    gradient = term.adjoint(Y)
    assert np.vdot(gradient, X).real == pytest.approx(np.vdot(Y, value).real, abs=1e-10)
    for other in accurate_adjoint(system, [Y]) + flat.point(flat.backward(flat.vector([Y]))):
        np.testing.assert_allclose(other, gradient, atol=1e-11)


def test_a_reshape_and_its_inverse_leave_a_product():
    block = Affine.unknown(0, (4, 3)).reshaped((12, 1), "F").reshaped((4, 3), "F")
    assert block.terms[0].is_bare


def test_a_sparse_product_in_extra_precision_keeps_what_cancels():
    A, x = sp.csr_array([[1 + 2.0**-40, -1, 0], [0, 0, 3]]), np.array([[1 - 2.0**-40], [1], [1]])
    assert accurate_product(A, DoubleDouble.of(x)).high.ravel().tolist() == [-(2.0**-80), 3]
