"""Every method. A new one needs its file and a line here."""

from typing import NamedTuple

from ..ir.riccati_equation import Model, RiccatiEquation
from ..ir.sphere_fit import SphereFit
from .conic.admm.admm import ADMM
from .conic.cvxpy_route.cvxpy_method import CVXPY
from .conic.interior_point.interior_point import INTERIOR_POINT
from .conic.liao_bai.liao_bai import LIAO_BAI
from .conic.nearest.psd_newton import PSD_NEWTON
from .conic.proximal.thresholding_method import THRESHOLDING
from .direct.assembled_lu import SPARSE_LU
from .direct.bartels_stewart import SCHUR
from .direct.eigh import EIGH
from .direct.exact import EXACT
from .direct.gsvd import GSVD
from .direct.kronecker import KRONECKER
from .direct.least_singular_vector import SPHERE_SVD
from .direct.periodic import PERIODIC
from .direct.qz import QZ
from .direct.svd import SVD
from .krylov.gmres import GMRES
from .krylov.hodel_misra import HODEL_MISRA_CG, HODEL_MISRA_PCG
from .krylov.lsqr import LSQR
from .low_rank.adi import ADI
from .low_rank.krylov_projection import KRYLOV
from .low_rank.sparse_schur import SPARSE_SCHUR
from .protocol import Method
from .riccati.invariant_subspace import RICCATI_QZ, RICCATI_SCHUR
from .riccati.maximal_solution import RICCATI_CVXPY
from .riccati.radi import RADI
from .riccati.structured_doubling import RICCATI_DOUBLING
from .stationary.classical_splittings import GAUSS_SEIDEL, GRADIENT, JACOBI, RICHARDSON
from .stationary.ding_chen import DING_CHEN
from .stationary.doubling import DOUBLING
from .stationary.lsia import LSIA, LSIA1, LSIA2

METHODS: list[Method] = [
    SVD,
    GSVD,
    EIGH,
    SCHUR,
    QZ,
    PERIODIC,
    KRONECKER,
    SPARSE_LU,
    EXACT,
    LSQR,
    GMRES,
    DOUBLING,
    DING_CHEN,
    RICHARDSON,
    JACOBI,
    GAUSS_SEIDEL,
    GRADIENT,
    LSIA,
    LSIA1,
    LSIA2,
    HODEL_MISRA_CG,
    HODEL_MISRA_PCG,
    LIAO_BAI,
    PSD_NEWTON,
    THRESHOLDING,
    INTERIOR_POINT,
    ADMM,
    SPARSE_SCHUR,
    ADI,
    KRYLOV,
    CVXPY,
]

#: A method that takes both kinds of model has a line in each list, under one name.
RICCATI_METHODS: list[Method] = [RICCATI_DOUBLING, RICCATI_SCHUR, RICCATI_QZ, RADI, RICCATI_CVXPY]


class Kind(NamedTuple):
    """The methods for one kind of model, and the reason why any other declines it."""

    methods: list[Method]
    why_not_others: str

    def has(self, method: Method) -> bool:
        """Whether one of them has this method's name."""
        return method.name in [own.name for own in self.methods]


def kind_of(model: Model) -> Kind:
    """The methods for models of its type."""
    if isinstance(model, RiccatiEquation):
        return Kind(RICCATI_METHODS, "it solves only linear models")
    if isinstance(model, SphereFit):
        return Kind([SPHERE_SVD], "it cannot hold a norm fixed")
    return Kind(METHODS, "it solves only Riccati equations")
