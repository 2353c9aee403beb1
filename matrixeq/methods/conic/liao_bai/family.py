"""All the minimisers of a semidefinite fit: formula (2.4) of Liao and Bai."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from ....errors import ModelError
from ....linalg.cones import hermitian_part, is_semidefinite, psd_factor
from ....linalg.dense import Array, norm
from ....linalg.tolerances import LINEAR_TOL, rounding
from ....text.encoding import printable
from ....text.formats import shape_text
from .completion import Completion
from .semidefinite_fit_form import ShiftedCone


class Family:
    """Every minimiser of ‖A X B - D‖ over semidefinite X, by its free blocks.

    With T = `basis`, the minimisers are exactly the matrices::

        X = T [[Y, Y Z], [Zᴴ Y, Zᴴ Y Z + G3]] Tᴴ

    Y is fixed by the data but for two diagonal blocks. The first is the least that it can be plus
    G1, and the last is the least that it can then be plus G2. Z is any matrix, G1, G2 and G3 are
    semidefinite, and the range of G1 must contain the columns of `coupling`. Under a bound
    ``X >> F`` or ``X << F``, the formula gives X - F or F - X.
    """

    def __init__(self, completion: Completion, cone: ShiftedCone, unit: float) -> None:
        self._completion, self._cone, self._unit = completion, cone, unit

    @property
    def shapes(self) -> dict[str, tuple[int, int]]:
        """The shape of each free block. All are empty if there is only one minimiser."""
        (size, rank), (first, third) = self._completion.basis.W.shape, self._completion.C.shape
        rest = size - rank
        return {"G1": (first, first), "G2": (third, third), "G3": (rest, rest), "Z": (rank, rest)}

    @property
    def blocks(self) -> dict[str, Array]:
        """The free blocks of the minimiser of least trace, which is the one that was returned."""
        P, _ = self._completion.corner_factors
        zeros = {name: np.zeros(shape, P.dtype) for name, shape in self.shapes.items()}
        return zeros | {"G1": self._unit * hermitian_part(P @ P.conj().T)}

    @property
    def coupling(self) -> Array:
        """The matrix whose columns must lie in the range of G1. Any definite G1 will do."""
        return self._unit * self._completion.C

    @property
    def basis(self) -> Array:
        """T. Its last columns are an orthonormal basis of what neither A nor B sees."""
        W = self._completion.basis.W
        W = W.toarray() if sp.issparse(W) else W
        return np.hstack([W, np.linalg.qr(W, mode="complete")[0][:, W.shape[1] :]])

    def member(self, G1: Any = None, G2: Any = None, G3: Any = None, Z: Any = None) -> Array:
        """The minimiser with these free blocks. One that is left out is as in `blocks`.

        A number g for G1, G2 or G3 stands for g · I.
        """
        P, Q = self._completion.corner_factors if G1 is None else self._corner_for(G1)
        extra = self._root("G2", G2)
        P, Q = np.hstack([P, np.zeros((len(P), extra.shape[1]))]), np.hstack([Q, extra])
        F = self._completion.factor_of_y(P, Q)
        factor, unseen = self._completion.basis.lifted(F), self.basis[:, len(F) :]
        if Z is not None:
            factor = factor + unseen @ (self._checked("Z", Z).conj().T @ F)
        factor = np.hstack([factor, unseen @ self._root("G3", G3)])
        return self._cone.member(math.sqrt(self._unit) * factor)

    def __repr__(self) -> str:
        free = [f"{name} {shape_text(shape)}" for name, shape in self.shapes.items() if all(shape)]
        return printable(
            f"Family of minimisers, with free blocks {', '.join(free)}" if free else "One minimiser"
        )

    def _corner_for(self, G1: Any) -> tuple[Array, Array]:
        P, C = self._root("G1", G1), self._completion.C
        Qh = P.conj().T @ C / np.sum(np.abs(P) ** 2, axis=0)[:, None]  # The columns are orthogonal.
        if norm(P @ Qh - C) > LINEAR_TOL * max(norm(C), norm(self._completion.F) ** 2):
            raise ModelError(
                "The range of G1 must contain the columns of family.coupling. Give a definite G1, "
                "or add a semidefinite matrix to family.blocks['G1']."
            )
        return P, Qh.conj().T

    def _root(self, name: str, value: Any) -> Array:
        order = self.shapes[name][0]
        if value is None or not self._checked(name, value).size:
            return np.zeros((order, 0))
        G = self._checked(name, value) / self._unit
        margin = LINEAR_TOL * norm(G)
        if norm(G - G.conj().T) > margin or not is_semidefinite(G, margin):
            raise ModelError(f"{name} must be Hermitian and semidefinite, such as M @ M.conj().T.")
        return psd_factor(G, rounding(order) / 10)

    def _checked(self, name: str, value: Any) -> Array:
        shape, dtype = self.shapes[name], self._completion.F.dtype
        try:
            block = np.asarray(value.toarray() if sp.issparse(value) else value, complex)
        except (TypeError, ValueError):
            raise ModelError(f"{name} must be an array of numbers, not {value!r}.") from None
        if not np.isfinite(block).all():
            raise ModelError(f"{name} has entries that are not finite. Remove the NaN or inf.")
        if not block.ndim and name != "Z":
            block = block * np.eye(shape[0])
        if block.shape != shape:
            raise ModelError(f"{name} must have shape {shape}, not {block.shape}; see .shapes.")
        if dtype.kind != "c" and block.imag.any():
            raise ModelError(f"{name} is complex, but the unknown is real. Give a real {name}.")
        return block if dtype.kind == "c" else block.real
