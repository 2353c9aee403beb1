"""Ding and Chen's family x ← x + μ G (b - A x), where A is the model's whole operator.

G is ±I or the user's for `richardson`, the inverse of A's diagonal for `jacobi`, that of its lower
triangle for `gauss-seidel`, and Aᴴ for `gradient`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import ModelError
from ...ir.affine import Affine
from ...ir.coefficient import Coefficient
from ...ir.forms import matrix_equation
from ...ir.system import System
from ...linalg.arnoldi import ritz_values
from ...linalg.dense import Flip
from ...text.formats import shape_text
from ..krylov.dominant_terms import paired, pairing, why_not_square
from ..krylov.flat_operator import StackedMap
from ..protocol import MethodFailed, Settings
from .ding_chen import least_squares_scheme, sparse_entries, why_not_products
from .stationary_method import stationary
from .step_size import Scheme, spectrum_of, theorem_1_step

#: Bytes that building one stored entry of the operator's triangle takes.
_BYTES_AN_ENTRY = 80


def _given_matrix(system: System, settings: Settings) -> Any:
    """The value of ``G=``: None, one of two names, or a matrix that multiplies the residual."""
    G = settings.options.get("G")
    if G is None or (isinstance(G, str) and G in ("identity", "least-squares")):
        return G
    if isinstance(G, str):
        raise ModelError(f"G must be a matrix, 'identity' or 'least-squares', not {G!r}.")
    space, block = system.spaces[0], system.blocks[0]
    if len(system.spaces) + len(system.blocks) > 2 or space.shape[1] != block.shape[1]:
        raise ModelError("A matrix G needs one equation, with as many columns as its one unknown.")
    if G.shape != (wanted := (space.shape[0], block.shape[0])):
        raise ModelError(
            f"G is {shape_text(G.shape)}, but it multiplies the residual from the left, and so "
            f"must be {shape_text(wanted)}."
        )
    if G.dtype.kind == "c" and not system.is_complex:
        raise ModelError("G is complex, but the model is real. Give a real G.")
    return G


def _is_one_product(system: System, settings: Settings) -> bool:
    terms = [term for block in system.blocks for term in block.terms]
    return len(terms) == len(system.spaces) == 1 and not why_not_products(system, settings)


def _why_not_richardson(system: System, settings: Settings) -> str | None:
    G = _given_matrix(system, settings)
    if G is not None and not isinstance(G, str):
        return None
    if G != "identity" and _is_one_product(system, settings):
        return None
    return "the model is not a single product" if G == "least-squares" else why_not_square(system)


def _richardson(model: System, A: StackedMap, settings: Settings) -> Scheme:
    """Without a G: ±I if some step converges with it (Corollary 3), else A⁺ (Corollary 5)."""
    given = _given_matrix(model, settings)
    if given is not None and not isinstance(given, str):
        shape = model.spaces[0].shape
        adjoint = Affine.unknown(0, shape).premultiplied(Coefficient.of(given).H)
        G = StackedMap(model, [adjoint]).backward
        return Scheme(G, theorem_1_step(A.forward.then(G)), degree=1)
    if given != "least-squares" and not why_not_square(model):
        spectrum = spectrum_of(A.forward.then(paired(model)))
        if given or spectrum.obstacle is None or not _is_one_product(model, settings):
            G = paired(model, [np.full(block.shape, spectrum.side) for block in model.blocks])
            spectrum = spectrum._replace(values=spectrum.side * spectrum.values)
            return Scheme(G, theorem_1_step(A.forward.then(G)), 1, spectrum)
    return least_squares_scheme(model, A, settings)


def _why_not_split(system: System, settings: Settings) -> str | None:
    if any(term.transposed or term.conjugated for b in system.blocks for term in b.terms):
        return "an unknown is transposed or conjugated"
    return why_not_square(system) or why_not_products(system, settings)


def _diagonals(model: System) -> list[Any]:
    """The operator's diagonal, as one array for each equation and its paired unknown."""
    diagonals = []
    for block, partner in zip(model.blocks, pairing(model.normalised) or [], strict=True):
        total = np.zeros(block.shape)
        for term in (term for term in block.terms if term.unknown == partner):
            left, right = (sparse_entries(side).diagonal() for side in term.coefficients)
            total = total + term.scale * np.outer(left, right)
        if not total.all():
            raise MethodFailed("the operator has a zero on its diagonal; reorder the equations")
        diagonals.append(total)
    return diagonals


def _jacobi(model: System, A: StackedMap, settings: Settings) -> Scheme:
    G = paired(model, [1 / diagonal for diagonal in _diagonals(model)])
    return Scheme(G, theorem_1_step(A.forward.then(G)))


def _is_one_sided(system: System) -> bool:
    terms = system.blocks[0].terms
    return len(system.spaces) == 1 and not any(term.coefficients[1].factors for term in terms)


def _why_not_gauss_seidel(system: System, settings: Settings) -> str | None:
    if (reason := _why_not_split(system, settings)) or _is_one_sided(system):
        return reason
    sides = [term.coefficients for block in system.blocks for term in block.terms]
    entries = sum(max(L.entries, L.shape[0]) * max(R.entries, R.shape[0]) for L, R in sides)
    fits = _BYTES_AN_ENTRY * entries <= settings.memory_limit / 2
    return None if fits else "the triangle of the operator's Kronecker form does not fit in memory"


def _gauss_seidel(model: System, A: StackedMap, settings: Settings) -> Scheme:
    """Entries are swept row by row, and unknown by unknown."""
    from ...linalg.kernels.tape import Recorder

    _diagonals(model)
    if _is_one_sided(model):
        shape = model.spaces[0].shape
        matrix = sum(t.scale * sparse_entries(t.coefficients[0]) for t in model.blocks[0].terms)
    else:
        sizes, partners = [space.size for space in model.spaces], pairing(model.normalised) or []
        grid = [[sp.csr_array((rows, columns)) for columns in sizes] for rows in sizes]
        for block, i in zip(model.blocks, partners, strict=True):
            for term in block.terms:
                left, right = map(sparse_entries, term.coefficients)
                grid[i][term.unknown] += term.scale * sp.kron(left, right.T, format="csr")
        matrix, shape = sp.block_array(grid), (sum(sizes), 1)
    tape = Recorder(A.dtype)
    tape.load(0, shape, Flip())
    tape.solve_lower(matrix)
    tape.add(0, 1.0, Flip())
    G = paired(model).then(tape.finish((A.columns, A.rows)))
    return Scheme(G, theorem_1_step(A.forward.then(G)))


def _gradient(model: System, A: StackedMap, settings: Settings) -> Scheme:
    """G = Aᴴ, or Aᴴ / 2 for a Lyapunov equation, where Sun et al. average two updates."""
    equation = matrix_equation(model)
    form = None if isinstance(equation, str) else equation.lyapunov
    if form and not form.is_discrete and form.E is None:
        halved = model.with_blocks(lambda block: replace(block, constant=None).scaled(0.5))
        G, size = StackedMap(halved).backward, form.A
        return Scheme(G, lambda: 0.5 / spectral_norm(size) ** 2, 2, is_semidefinite=True)

    def paper_step() -> float:
        return 1 / float(spectrum_of(A.forward.then(A.backward), True).values.max())

    return Scheme(A.backward, paper_step, 2, is_semidefinite=True)


def spectral_norm(M: Coefficient) -> float:
    """The 2-norm by 60 Arnoldi steps, which is accurate enough for a bound on the step."""
    values = ritz_values(lambda x: M.H.times(M.times(x)), M.shape[1], 60)
    return math.sqrt(values.real.max(initial=0.0)) or 1.0


_SQUARE = "equations that pair off with unknowns of their own shape"
RICHARDSON = stationary(
    "richardson", f"A X B = C, and {_SQUARE}", _why_not_richardson, _richardson, options=("G",)
)
JACOBI = stationary("jacobi", _SQUARE, _why_not_split, _jacobi)
GAUSS_SEIDEL = stationary("gauss-seidel", _SQUARE, _why_not_gauss_seidel, _gauss_seidel)
GRADIENT = stationary(
    "gradient",
    "any fits, or any equations",
    lambda system, settings: None,
    _gradient,
    keeps_structure=True,
    keeps_least_norm=True,
)
