"""Least squares with two products, for any shapes and ranks, by generalized SVDs.

One decomposition of each side serves a family of problems:

* A X Bᴴ + C Y Dᴴ = E (Shim and Chen), which includes A X + Y B = C;
* two fits or equations in one unknown, or a fit subject to an equation;
* A X B = C over symmetric, Hermitian or skew X;
* A X B ± (A X B)ᵀ = C, and the same with the adjoint.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...ir.pairs import MirroredSum, mirrored_sum
from ...ir.products import Product, real_unknown_among_complex_data, sums_of_products
from ...ir.stacked_products import Stack, stacks
from ...ir.system import System
from ...linalg.dense import Array, Flip
from ...linalg.factorisation import Dual, Factorisation, Matrices, Relabelled
from ...linalg.product_pair import (
    CoefficientPair,
    MirroredProductFactorisation,
    ProductPairFactorisation,
)
from ...linalg.schur import Member
from ...linalg.threads import side_by_side
from .direct_solver import Recipe, closed_form
from .stacked_factorisation import Unstacked, svd_work


def _recognise(model: System) -> Recipe | str:
    if isinstance(sums := sums_of_products(model), str):
        return sums
    if reason := real_unknown_among_complex_data(model):
        return reason
    space, block = model.spaces[0], model.blocks[0]
    if len(model.spaces) > 1:
        if len(sums) > 1 or [product.unknown for product in sums[0].products] != [0, 1]:
            return "the unknowns do not meet in one equation A X B + C Y D = E"
        if structured := [space for space in model.spaces if space.structure]:
            return f"{structured[0].name} is {structured[0].structure}"
        return _recipe(model, block.shape, lambda: _two_unknowns(model, *sums[0]))
    if mirrored := mirrored_sum(model):
        return _recipe(model, block.shape[:1], lambda: _mirrored_sum(model, mirrored))
    if isinstance(found := stacks(model), str):
        return found
    groups, flips = found
    if not space.structure:
        if len(groups) == 1:
            return "a single product needs only SVDs"
        return _recipe(model, space.shape, lambda: _two_products(model, groups, flips))
    if len(groups) > 1 or not (mirror := space.mirror):
        return f"{space.name} is {space.structure}" + ", with two products" * (len(groups) > 1)

    def structured_product() -> Factorisation:
        (A, B), size = groups[0].values(), space.shape[0]
        inverse = MirroredProductFactorisation(A, _adjoint(B), size, mirror, model.cutoff)
        return Unstacked(inverse, groups, flips)

    return _recipe(model, space.shape[:1], structured_product)


def _recipe(model: System, sizes: Sequence[int], build: Callable[[], Factorisation]) -> Recipe:
    """`sizes` has the number of columns of each pair that is decomposed."""
    sides = [side for block in model.blocks for term in block.terms for side in term.coefficients]
    shapes = [side.shape for side in sides if side.factors]
    held = sum(block.size for block in model.blocks) + sum(space.size for space in model.spaces)
    work = (
        4e7 + sum(svd_work((n, n)) + 4 * n * held for n in sizes) + 2 * sum(map(svd_work, shapes))
    )
    entries = 12 * sum(n * n for n in sizes) + 4 * sum(m * n for m, n in shapes) + 4 * held
    remark = "GSVDs make the equation entrywise"
    return Recipe(work, entries, remark, lambda: [build()], ranks_coefficients=True)


def _pair_inverse(
    products: Sequence[tuple[Member, Member]], shape: Sequence[int], rcond: float, exact: bool
) -> tuple[ProductPairFactorisation, list[CoefficientPair]]:
    """For X ↦ (A₁ X B₁, A₂ X B₂)."""
    (A1, B1), (A2, B2) = products
    sides = [(A1, A2, shape[0]), (_adjoint(B1), _adjoint(B2), shape[1])]
    pairs = side_by_side(lambda side: CoefficientPair(*side, rcond), sides, min(shape))
    return ProductPairFactorisation(pairs[0], pairs[1], exact), pairs


def _two_products(model: System, groups: list[Stack], flips: list[Flip]) -> Factorisation:
    groups = sorted(groups, key=lambda group: group.is_fit)
    values, exact = [group.values() for group in groups], groups[0].is_fit != groups[1].is_fit
    inverse, _ = _pair_inverse(values, model.spaces[0].shape, model.cutoff, exact)
    return Unstacked(inverse, groups, flips)


def _two_unknowns(model: System, flip: Flip, products: Sequence[Product]) -> Factorisation:
    values = [(_adjoint(p.left.value()), _adjoint(p.right.value())) for p in products]
    shape = model.blocks[0].shape[:: -1 if flip.transposed else 1]
    inverse, (left, right) = _pair_inverse(values, shape, model.cutoff, exact=False)
    is_injective = inverse.each_is_surjective and not (left.shared and right.shared)
    return Relabelled(Dual(inverse, is_injective), [flip], [p.flip for p in products])


def _mirrored_sum(model: System, form: MirroredSum) -> Factorisation:
    A, B, size = form.product.left.value(), form.product.right.value(), model.blocks[0].shape[0]
    inverse = MirroredProductFactorisation(_adjoint(A), B, size, form.mirror, model.cutoff)
    return Relabelled(_Halved(inverse, inverse.is_surjective), [form.image_flip], [Flip()])


class _Halved(Dual):
    """X ↦ M + mirror(M), for M = A X B, is twice the adjoint of a structured product."""

    def solve(self, images: Matrices) -> list[Array]:
        return super().solve([images[0] / 2])

    def adjoint(self, point: Matrices) -> list[Array]:
        return super().adjoint([point[0] / 2])


def _adjoint(M: Member) -> Member:
    return np.conj(M).T


GSVD = closed_form(
    "gsvd",
    "A X B + C Y D = E, two products of one X, and A X B = C for symmetric, Hermitian or skew X",
    _recognise,
)
