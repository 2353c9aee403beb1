"""A structure gives only its spanning set, and the space derives all else from that."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from matrixeq.ir.space import Space
from matrixeq.ir.subspace import Diagonal, Subspace
from testbed.reference import real_vector, structured_basis

N = 4
UNITS = np.eye(N * N).reshape(-1, N, N)
J = np.kron([[0, 1], [-1, 0]], np.eye(N // 2))


@dataclass(frozen=True, eq=False)
class Listed(Subspace):
    name = "listed"
    matrices: list

    def spanning_set(self, shape):
        return sp.coo_array(np.reshape(self.matrices, (len(self.matrices), -1)).T)


CIRCULANT = Listed([np.roll(np.eye(N), k, axis=1) for k in range(N)])
HAMILTONIAN = Listed([J @ np.sign(E + E.T) for E in UNITS if np.triu(E).any()])
TRACELESS = Listed([E - np.trace(E) / N * np.eye(N) for E in UNITS])
ZERO_ROW_SUMS = Listed([1j * (E - E.mean(axis=1, keepdims=True)) for E in UNITS])
SUBSPACES = {
    "diagonal": (Diagonal(),),
    "circulant": (CIRCULANT,),
    "signed": (HAMILTONIAN,),
    "two with ties": (CIRCULANT, HAMILTONIAN),
    "dependent": (TRACELESS,),
    "ties and overlaps": (TRACELESS, HAMILTONIAN),
    "two with overlaps": (ZERO_ROW_SUMS, TRACELESS),
    "zero": (Diagonal(), CIRCULANT, TRACELESS),
}


def projector(matrices):
    Q = scipy.linalg.orth(np.array([real_vector([M]) for M in matrices]).T)
    return Q @ Q.T


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("symmetry", [None, "symmetric", "skew", "hermitian"])
@pytest.mark.parametrize("kind", SUBSPACES)
def test_space_is_the_intersection_of_its_structures(kind, symmetry, is_complex):
    flags = {symmetry: True} if symmetry else {}
    space = Space("X", (N, N), is_complex, subspaces=SUBSPACES[kind], **flags)
    spans = [structured_basis((N, N), flags | {"complex": is_complex})]
    for subspace in space.subspaces:
        S = subspace.spanning_set((N, N)).toarray().T
        spans.append([*S, *(1j * S)])
    defects = np.vstack([np.eye(2 * N * N) - projector(span) for span in spans])
    expected = scipy.linalg.null_space(defects, rcond=1e-10)

    B = space.basis().toarray()
    B = np.vstack([B.real, B.imag])
    assert space.dimension == expected.shape[1]
    np.testing.assert_allclose(B.T @ B, np.eye(space.dimension), atol=1e-14)
    np.testing.assert_allclose(B @ B.T, expected @ expected.T, atol=1e-13)

    stack = np.random.default_rng(0).standard_normal((3, N, N, 2)) @ [1, 1j]
    for M, X in zip(stack, space.project(stack), strict=True):
        np.testing.assert_allclose(real_vector([X]), B @ B.T @ real_vector([M]), atol=1e-14)
        assert X.dtype == space.dtype
        assert not symmetry or np.array_equal(X, space.symmetry(X))
    assert space.mirror is None and not space.has_all_hermitian


def test_diagonal_space_is_measured_without_its_entries():
    assert Space("X", (10**5, 10**5), subspaces=(Diagonal(),), symmetric=True).dimension == 10**5
