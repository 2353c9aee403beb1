"""Recognisers for coupled Sylvester pairs, and for equations in X and its transpose."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ..linalg.dense import Flip
from ..linalg.tolerances import SAME_VALUE
from .coefficient import Coefficient
from .memo import once_per_system
from .products import Product, Side, Sum, sums_of_products
from .system import System


@dataclass(frozen=True)
class CoupledPair:
    """A₁ X + Y B₁ = C, A₂ X + Y B₂ = F; or its dual, A₁ᴴ X + A₂ᴴ Y = C, X B₁ᴴ + Y B₂ᴴ = F.

    If `is_reversed`, the model has the unknowns, or for the dual the equations, in the other order.
    """

    lefts: tuple[Side, Side]
    rights: tuple[Side, Side]
    is_dual: bool
    is_reversed: bool
    image_flips: list[Flip]
    unknown_flips: list[Flip]


@once_per_system
def coupled_pair(system: System) -> CoupledPair | None:
    """The model as a coupled Sylvester pair, if it is one."""
    if len(system.spaces) != 2 or sorted([len(system.fits), len(system.equations)]) != [0, 2]:
        return None
    sums = sums_of_products(system)
    if isinstance(sums, str) or any([p.unknown for p in s.products] != [0, 1] for s in sums):
        return None
    (X1, Y1), (X2, Y2) = (s.products for s in sums)
    if Y1.flip != Y2.flip or any(space.structure for space in system.spaces):
        return None
    flips = [s.flip for s in sums], [Flip(), Y1.flip]
    arrangements = [
        ((X1, X2), (Y1, Y2), False, False),
        ((Y1, Y2), (X1, X2), False, True),
        ((X1, Y1), (X2, Y2), True, False),
        ((X2, Y2), (X1, Y1), True, True),
    ]
    for first, second, is_dual, is_reversed in arrangements:
        found = [*(p.on_left() for p in first), *(p.on_right() for p in second)]
        sides = [Side(M.H if is_dual else M) for M in found if M]
        if len(sides) == 4:
            A1, A2, B1, B2 = sides
            return CoupledPair((A1, A2), (B1, B2), is_dual, is_reversed, *flips)
    return None


class StarSylvester(NamedTuple):
    """A X + X* B = C, or its dual Aᴴ X + (Bᴴ)* X* = C, for square X and the flip `star`."""

    A: Coefficient
    B: Coefficient
    star: Flip
    is_dual: bool
    image_flip: Flip
    unknown_flip: Flip


@once_per_system
def star_sylvester(system: System) -> StarSylvester | None:
    """The model as a Sylvester equation in X and its transpose or adjoint, if it is one."""
    found = _beside_its_star(system)
    if found is None or len(set(system.spaces[0].shape)) > 1 or mirrored_sum(system):
        return None
    flip, (plain, starred) = found
    star = starred.flip
    if (A := plain.on_left()) and (B := starred.on_right()):
        return StarSylvester(A, B, star, False, flip, Flip())
    if (A := starred.on_left()) and (B := plain.on_right()):
        return StarSylvester(A, B, star, False, flip, star)
    if (A := plain.on_left()) and (B := starred.on_left()):
        return StarSylvester(A.H, _starred(B, star).H, star, True, flip, Flip())
    if (A := plain.on_right()) and (B := starred.on_right()):
        turned = flip._replace(transposed=not flip.transposed)
        return StarSylvester(A.T.H, _starred(B.T, star).H, star, True, turned, Flip(True))
    return None


class MirroredSum(NamedTuple):
    """A X B + mirror(A X B) = C, such as A X + Xᵀ Aᵀ = C."""

    product: Product
    mirror: Flip
    image_flip: Flip


@once_per_system
def mirrored_sum(system: System) -> MirroredSum | None:
    """The model as a product plus or minus its transpose or adjoint, if it is one."""
    if (found := _beside_its_star(system)) is None:
        return None
    flip, (plain, starred) = found
    star = starred.flip
    left = starred.left.multiple_of(Side(_starred(plain.right.matrix, star)))
    right = starred.right.multiple_of(Side(_starred(plain.left.matrix, star)))
    for sign in (1, -1):
        if left and right and abs(left * right - sign) <= 2 * SAME_VALUE:
            return MirroredSum(plain, star._replace(negated=sign < 0), flip)
    return None


def _beside_its_star(system: System) -> Sum | None:
    if len(system.spaces) != 1 or len(system.fits + system.equations) != 1:
        return None
    if isinstance(sums := sums_of_products(system), str):
        return None
    flips = [product.flip for product in sums[0].products]
    return sums[0] if len(flips) == 2 and flips[0] == Flip() and flips[1].transposed else None


def _starred(M: Coefficient, star: Flip) -> Coefficient:
    return M.H if star.conjugated else M.T
