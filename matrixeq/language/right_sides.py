"""The parameters that appear only in a model's right sides, and the map from them to those."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import ModelError
from ..ir.affine import Affine
from ..ir.coefficient import Coefficient
from ..ir.symmetry import mirrored_entries, needs_symmetrising
from ..ir.system import System
from ..linalg.dense import norm
from .binding import Binding
from .evaluation import Evaluator
from .leaf import matrix_shape
from .lowering import evaluated
from .statement import Statement
from .tree import PRODUCTS, Node, fold, is_symbol, symbols_in


def side_parameters(statement: Statement) -> list[Node]:
    """The parameters that never multiply an unknown."""
    if statement.has_functions:
        return []  # No method for these keeps its factors.
    parameters = statement.parameters[0]
    squares = statement.objective._squares if statement.objective else ()
    multipliers = set(symbols_in([weight._node for weight, _ in squares] if parameters else []))

    def visit(node: Node, parts: list[tuple[bool, set[Node]]]) -> tuple[bool, set[Node]]:
        """Whether the node holds an unknown, and which parameters."""
        if is_symbol(node):
            role = statement.role(node)
            return role == "unknown", {node} if role == "parameter" else set()
        varies = any(varies for varies, _ in parts)
        if varies and isinstance(node, PRODUCTS):
            multipliers.update(*(held for varies, held in parts if not varies))
        return varies, set().union(*(held for _, held in parts))

    for root in statement.roots if parameters else []:
        fold(root, visit)
    return [symbol for symbol in parameters if symbol not in multipliers]


@dataclass(frozen=True)
class RightSides:
    """The constant of each block of a System, as an affine function of some `parameters`."""

    parameters: Sequence[Node]
    constants: Sequence[Affine]

    @staticmethod
    def of(
        statement: Statement, binding: Binding, system: System, parameters: Sequence[Node]
    ) -> RightSides | None:
        """The map, found by lowering the parameters as extra unknowns; None if it is not affine.

        It is None if they are multiplied together, if the model was compressed, or if their values
        decide how a constraint is lowered.
        """
        values = [binding.values[symbol] for symbol in parameters]
        if system.compression or not all(isinstance(value, np.ndarray) for value in values):
            return None
        if any(space.low_rank for space in system.spaces):
            return None  # Its constants must stay in their factors.
        count = len(statement.unknowns)
        try:
            parts = evaluated(statement, _ParametersAsUnknowns(statement, binding, parameters))
        except ModelError:
            return None

        def moves(block: Affine | None) -> bool:
            return block is not None and any(term.unknown >= count for term in block.terms)

        plain = set(system.sources[: len(system.equations)]) - {-1}
        stated = enumerate(parts.constraints)
        if moves(parts.linear) or any(moves(b) and k not in plain for k, (_, b) in stated):
            return None
        blocks = [*parts.fits, *(k >= 0 and parts.constraints[k][1] for k in system.sources)]
        constants: list[Affine] = []
        for lowered, block in zip(system.blocks, blocks, strict=True):
            if not (block and moves(block)):
                block = replace(lowered, terms=())
            elif len(lowered.terms) != sum(term.unknown < count for term in block.terms):
                return None  # Its terms were symmetrised, and so must its constant be.
            elif mirrored_entries(lowered, system.spaces) and len(constants) >= len(system.fits):
                return None  # Each constant may need its mirrored entries averaged.
            terms = [replace(t, unknown=t.unknown - count) for t in block.terms]
            constants.append(replace(block, terms=tuple(t for t in terms if t.unknown >= 0)))
        return RightSides(parameters, constants)

    def at(self, values: Mapping[Node, Any]) -> list[Coefficient | None] | None:
        """The constants for these values of the parameters; None if they need a new lowering."""
        point = [values[s].reshape(matrix_shape(values[s].shape)) for s in self.parameters]
        constants: list[Coefficient | None] = []
        for block in self.constants:
            if not block.terms:
                constants.append(block.constant)
                continue
            with np.errstate(all="ignore"):
                value = block.value(point)
                if not math.isfinite(norm(value)) or needs_symmetrising(value):
                    return None
            constants.append(Coefficient.of(value))
        return constants


class _ParametersAsUnknowns(Evaluator):
    """Takes some parameters for unknowns, numbered after the true ones."""

    def __init__(self, statement: Statement, binding: Binding, parameters: Sequence[Node]) -> None:
        super().__init__(statement, binding)
        self._unknowns |= {s: len(statement.unknowns) + k for k, s in enumerate(parameters)}
