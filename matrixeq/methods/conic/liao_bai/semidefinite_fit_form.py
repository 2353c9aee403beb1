"""The recogniser of A X B ≈ D over a semidefinite X, however it was spelled."""

from __future__ import annotations

from dataclasses import dataclass

from ....ir.memo import once_per_system
from ....ir.products import Product, Side, real_unknown_among_complex_data, sums_of_products
from ....ir.stacked_products import Stack
from ....ir.system import System
from ....linalg.cones import hermitian_part, is_semidefinite
from ....linalg.dense import Array, Flip, norm
from ...direct.stacked_factorisation import joined_values, split_value


@dataclass(frozen=True)
class SemidefiniteFit:
    """The fits, or the equations, of a normalised model as one product A X B.

    X is semidefinite, or has one bound such as ``X >> F`` or ``X << F``.
    """

    stack: Stack
    flips: list[Flip]

    @property
    def gain(self) -> complex | None:
        """γ, if B = γ Aᴴ: the case that has a closed form."""
        (A, *others), (B, *more) = self.stack.lefts, self.stack.rights
        return None if others or more else B.multiple_of(Side(A.matrix.H))

    def joined(self, images: list[Array]) -> Array:
        """One array for each block, as one for the whole product."""
        parts = [flip(Y) for flip, Y in zip(self.flips, images, strict=True)]
        return joined_values(self.stack, parts)

    def split(self, image: Array) -> list[Array]:
        """The inverse of `joined`."""
        parts = split_value(self.stack, image)
        return [flip(Y) for flip, Y in zip(self.flips, parts, strict=True)]


@dataclass(frozen=True)
class ShiftedCone:
    """The matrices apex + sign · P, for P semidefinite. An apex of None is zero."""

    apex: Array | None = None
    sign: float = 1.0

    @staticmethod
    def of(model: System) -> ShiftedCone:
        """Where the unknown of a recognised model lies."""
        if not model.cones:
            return ShiftedCone()
        (bound,) = model.cones
        (term,) = bound.terms
        (apex,) = model.project([term.preimage(-bound.offset())])
        return ShiftedCone(apex, 1.0 if term.scale.real > 0 else -1.0)

    def member(self, factor: Array) -> Array:
        """The member with P = factor · factorᴴ, exactly Hermitian."""
        P = hermitian_part(factor @ factor.conj().T)
        return P if self.apex is None else self.apex + self.sign * P

    def above_apex(self, X: Array) -> Array:
        """The P for which X = apex + sign · P."""
        return X if self.apex is None else self.sign * (X - self.apex)


@once_per_system
def semidefinite_fit(system: System) -> SemidefiniteFit | str:
    """The model in this form, or the reason why it is not."""
    if len(system.spaces) > 1:
        return "there are several unknowns"
    (space,) = system.spaces
    if not (space.psd or system.cones):
        return f"{space.name} is not semidefinite"
    if system.inequalities or (system.fits and system.equations) or not _has_one_bound(system):
        return f"there are constraints besides one semidefinite bound on {space.name}"
    if not space.has_all_hermitian:
        return f"{space.name} is {space.structure}"
    if not space.size or not all(block.size for block in system.blocks):
        return "there is an empty matrix"
    return real_unknown_among_complex_data(system) or _one_product(system.normalised)


def _one_product(model: System) -> SemidefiniteFit | str:
    """X is Hermitian, so a product may also join the others as its adjoint."""
    if isinstance(sums := sums_of_products(model), str):
        return sums
    if any(len(products) > 1 for _, products in sums):
        return "the equation is not a single product A X B"
    (flip, (first,)), *others = sums
    form = SemidefiniteFit(Stack([first.left], [first.right], bool(model.fits)), [flip])
    for flip, (product,) in others:
        if form.stack.join(product):
            form.flips.append(flip)
        elif form.stack.join(Product(Side(product.right.matrix.H), Side(product.left.matrix.H))):
            form.flips.append(Flip(not flip.transposed, not flip.conjugated))
        else:
            return "there are two different products"
    return form


def _has_one_bound(system: System) -> bool:
    if not system.cones:
        return True
    (space,), (bound, *others) = system.spaces, system.cones
    if others or len(bound.terms) != 1 or not (space.hermitian or space.symmetric):
        return False
    (term,), offset = bound.terms, bound.offset()
    if not term.is_bare or term.scale.imag or (not space.is_complex and offset.imag.any()):
        return False
    # X ⪰ F with F ⪰ 0 makes X ⪰ 0 redundant.
    margin = system.rounding / 100 * norm(offset)
    return not space.psd or (term.scale.real > 0 and is_semidefinite(-offset, margin))
