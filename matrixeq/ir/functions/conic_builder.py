"""The parts of a function's conic form: new unknowns, inequalities, cones and squares."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..affine import Affine
from ..coefficient import Coefficient
from ..space import Space

#: One cone bounds this many complex moduli. Fewer would make many cones, and more large ones.
_MODULI_PER_CONE = 8


@dataclass
class ConicBuilder:
    """Collects the conic form of one function. The new unknowns are appended to `spaces`."""

    spaces: list[Space]
    #: Whether the function's argument takes complex values.
    is_complex: bool
    #: The norm that the argument is expected to have.
    size: float
    #: Whether the function is minimised, so that its squares can stay squares.
    is_objective: bool
    fits: list[Affine] = field(default_factory=list)
    inequalities: list[Affine] = field(default_factory=list)
    cones: list[Affine] = field(default_factory=list)

    def unknown(
        self, shape: tuple[int, int] = (1, 1), is_real: bool = True, hermitian: bool = False
    ) -> Affine:
        """A new unknown. Unless it `is_real`, it is complex if the argument is."""
        is_complex = self.is_complex and not is_real
        self.spaces.append(Space("an auxiliary unknown", shape, is_complex, hermitian=hermitian))
        return Affine.unknown(len(self.spaces) - 1, shape)

    def hermitian(self, order: int) -> Affine:
        """A new Hermitian unknown."""
        return self.unknown((order, order), order == 1, hermitian=order > 1)

    def bordered(self, top: Affine, E: Affine, bottom: Affine) -> None:
        """Require [[top, E], [Eᴴ, bottom]] ⪰ 0."""
        rows, columns = E.shape
        upper, lower = (
            Coefficient.rows_of_identity(rows + columns, at)
            for at in np.split(np.arange(rows + columns), [rows])
        )
        corner = E.multiplied(upper.T, lower)
        diagonal = [top.multiplied(upper.T, upper), bottom.multiplied(lower.T, lower)]
        self.cones.append(Affine.sum([*diagonal, corner, corner.transpose().conj()]))

    def bound_moduli(self, E: Affine, U: Affine) -> None:
        """Require |E| ≤ U, entry by entry."""
        if not self.is_complex:
            self.inequalities += [difference(U, E), Affine.sum([U, E])]
            return
        if E.shape[0] < E.shape[1]:
            E, U = E.transpose(), U.transpose()
        rows, columns = E.shape
        for at in np.array_split(np.arange(rows), -(-rows // _MODULI_PER_CONE)):
            left = Coefficient.rows_of_identity(rows, at)
            for j in range(columns):
                e, u = (diagonal(column(M, j).premultiplied(left)) for M in (E, U))
                self.bordered(u, e, u)

    def squares_over(self, E: Affine, divisor: Affine) -> Affine:
        """A scalar whose least value is ‖E‖² / divisor, by a Schur complement."""
        E = E if E.shape[0] >= E.shape[1] else E.transpose()
        W = self.hermitian(E.shape[1])
        self.bordered(times_identity(divisor, E.shape[0]), E, W)
        return trace(W)

    def squares(self, E: Affine) -> Affine:
        """A scalar whose least value, together with that of the new fits, is ‖E‖²."""
        if self.is_objective:
            self.fits.append(E)
            return Affine((1, 1))
        divisor = Affine.known(Coefficient((1, 1), (), self.size))
        return self.squares_over(E, divisor).scaled(self.size)


def difference(first: Affine, second: Affine) -> Affine:
    """first - second."""
    return Affine.sum([first, second.scaled(-1.0)])


def column(E: Affine, index: int) -> Affine:
    """E[:, index]."""
    return E.postmultiplied(Coefficient.rows_of_identity(E.shape[1], np.array([index])).T)


def filled(scalar: Affine, shape: tuple[int, int]) -> Affine:
    """The matrix whose entries are all this scalar."""
    return scalar.multiplied(Coefficient.ones(shape[0], 1), Coefficient.ones(1, shape[1]))


def diagonal(vector: Affine) -> Affine:
    """The diagonal matrix of a column."""
    order = vector.shape[0]
    return vector.postmultiplied(Coefficient.ones(1, order)).weighted(np.eye(order))


def times_identity(scalar: Affine, order: int) -> Affine:
    """scalar · I."""
    return filled(scalar, (order, order)).weighted(np.eye(order))


def total(E: Affine) -> Affine:
    """The sum of the entries."""
    return E.multiplied(Coefficient.ones(1, E.shape[0]), Coefficient.ones(E.shape[1], 1))


def trace(E: Affine) -> Affine:
    """The sum of the diagonal."""
    return total(E.weighted(np.eye(E.shape[0])))
