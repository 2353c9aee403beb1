"""The closed loop of a large Riccati equation, solved through the factors of its open loop."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...ir.coefficient import Coefficient, LazySum
from ...linalg.dense import Array, Flip, norm, power_of_two, probe
from ...linalg.low_rank import LowRank
from ...linalg.sparse_lu import LU
from ...linalg.tolerances import UNSEEN_MODE
from ..low_rank.adi import Diverged, adi_steps
from ..low_rank.iteration_task import Task
from ..low_rank.pencil import Eigenpair, Modes, Pencil
from ..low_rank.sylvester_form import Form
from ..protocol import MethodFailed

#: Ritz values are moved by this share of their real part. As shifts they converge about as fast,
#: and Woodbury's formula then loses only two digits.
_OFFSET = 0.03


class OpenLoop:
    """(Aᴴ, Eᴴ), each divided by a power of two near its norm, and the inputs B."""

    def __init__(self, A: Coefficient, E: Coefficient, B: Array) -> None:
        self.units = power_of_two(A.norm), power_of_two(E.norm)
        self.pencil = Pencil(A.H.scaled(1 / self.units[0]), E.H.scaled(1 / self.units[1]))
        self.B = B
        #: (A + shift · E)⁻¹ B, for each shift that has been used.
        self.responses: dict[complex, Array] = {}


class FeedbackPencil(Pencil):
    """(Aᴴ - F Bᴴ, Eᴴ), where F is the adjoint of the gain."""

    def __init__(self, open_loop: OpenLoop, F: Array) -> None:
        pencil, B = open_loop.pencil, open_loop.B
        feedback = Coefficient(pencil.A.shape, (F, B.conj().T), -1.0)
        super().__init__(Coefficient.of(LazySum([pencil.A, feedback])), pencil.M)
        self.open_loop, self.F = open_loop, F
        self.factors, self.cost = pencil.factors, pencil.cost

    def shifted(self, shift: complex, room: float = np.inf) -> Any:
        loop = self.open_loop
        lu = loop.pencil.shifted(shift, room)
        loop.responses = {p: N for p, N in loop.responses.items() if p in self.factors}
        if shift not in loop.responses:
            loop.responses[shift] = lu.solve(loop.B, adjoint=True).conj().T
        return _Woodbury(lu, loop.responses[shift], self.F)

    def modes(self, directions: Array) -> Modes:
        """Ritz pairs, with values that make safe shifts.

        Feedback moves an unstable eigenvalue λ to near -conj(λ). A shift of exactly that value
        would make the shifted open loop singular.
        """
        modes = super().modes(directions)
        return modes._replace(values=modes.values + _OFFSET * modes.values.real)

    @property
    def form(self) -> Form:
        """Its Lyapunov operator, which is the derivative of the Riccati equation."""
        return Form(self, self, 1.0, Flip(), self.open_loop.units[0] / self.open_loop.units[1])

    def stability(self, most_columns: int, memory: float) -> LowRank | Eigenpair | None:
        """A Gramian that shows the loop to be stable, an eigenvalue that is not, or neither.

        The Gramian is that of a random vector. No step of ADI shrinks the vector's part along an
        unstable mode, so the iteration converges only if there is none.
        """
        g, (a, e) = probe((self.size, 1), seed=1), self.open_loop.units
        aim = UNSEEN_MODE / 4
        try:
            with suppress(MethodFailed):
                for step in adi_steps(Task(self.form, LowRank(g, g), True, aim, memory), 1.0):
                    if step.residual <= aim:
                        Z = step.iterate().right / np.sqrt(a * e)
                        return LowRank(Z, Z)
                    if step.columns > most_columns:
                        break
        except Diverged as divergence:
            return divergence.pair
        return None

    def eigenvector(self, pair: Eigenpair) -> Array:
        """The right eigenvector, by inverse iteration."""
        value = pair.value if abs(pair.value.imag) > pair.error_bound else pair.value.real
        lu, vector = self._factored(-value - pair.error_bound), probe((self.size, 1))
        for _ in range(3):
            vector = lu.solve(self.M.times(vector / norm(vector)))
        return vector / norm(vector)


class _Woodbury(NamedTuple):
    """Solves with L - F Bᴴ, given the factors of L and the `response` Bᴴ L⁻¹."""

    lu: LU
    response: Array
    F: Array

    def solve(self, R: Array) -> Array:
        capacitance = np.eye(len(self.response)) - self.response @ self.F
        return self.lu.solve(R + self.F @ np.linalg.solve(capacitance, self.response @ R))
