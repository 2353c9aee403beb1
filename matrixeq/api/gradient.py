"""Gradients through a solve, by implicit differentiation of its optimality conditions.

Let 𝓛(X, y, θ) be the Lagrangian, and (u, v) the answer to the adjoint problem for W. The gradient
of Re⟨W, X⟩ is that of -⟨∇ₓ𝓛, u⟩ - ⟨v, constraints⟩ with respect to θ alone, and reverse passes
through the model as it was written give that.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import GradientError
from ..ir.affine import Point
from ..ir.system import System
from ..language.binding import Binding
from ..language.constraint import Constraint
from ..language.labels import permuted
from ..language.lowering_memory import MemoryBudget
from ..language.reverse_pass import ReversePass
from ..language.right_sides import side_parameters
from ..language.statement import Statement, position
from ..language.tree import Node, symbols_in
from ..linalg.dense import ADJOINT, Array, Flip, inner, joint_norm, norm, power_of_two, probe
from ..linalg.tolerances import FEW_DIGITS
from ..methods.direct.adjoint_solve import adjoint_answer
from ..methods.protocol import Settings, Solver
from ..planner.active_set import ActiveSet
from ..planner.adjoint import NOT_UNIQUE, Linearisation
from ..planner.memory_limit import default_memory_limit
from ..planner.riccati_adjoint import riccati_multiplier


class Gradients(dict[Any, Array]):
    """``{parameter: array}``. A parameter's name serves as a key too."""

    def __init__(self, statement: Statement, arrays: Sequence[Array]) -> None:
        self._symbols, self._names, _ = statement.parameters
        handles = (getattr(statement.leaves.get(s), "handle", s) for s in self._symbols)
        super().__init__(zip(handles, arrays, strict=True))

    def __missing__(self, key: Any) -> Array:
        return list(self.values())[position(key, self._symbols, self._names, "parameter")]


def gradient(solution: Any, weights: Any) -> dict[Any, Array]:
    """`Solution.gradient`."""
    layout = solution._layout
    _require_differentiable(solution)
    statement, binding = layout.bound
    given = layout.point(weights, "gradient's argument")
    pairs = zip(solution._spaces, given, strict=True)
    weights = [space.zeros() if W is None else space.project(W) for space, W in pairs]
    found: Mapping[Node, Array] = {}
    unit = power_of_two(joint_norm(weights))
    if any(W.any() for W in weights):
        with np.errstate(all="ignore"):
            found = solution._pulled_back([W / unit for W in weights])
    symbols, names, _ = statement.parameters
    with np.errstate(all="ignore"):
        arrays = [_as_given(binding, s, -unit * found.get(s, 0.0)) for s in symbols]
    for name, G in zip(names, arrays, strict=True):
        if not np.isfinite(G).all():
            raise GradientError(f"The gradient for {name} overflows. Rescale the model.")
    return Gradients(statement, arrays)


def _require_differentiable(solution: Any) -> None:
    if solution._layout.bound is None:
        raise GradientError(
            "The model has no Parameter to take a gradient for. Write the data that you want it "
            "for as mq.Parameter(shape), and give its value in data=."
        )
    if solution._layout.bound[0].has_functions:
        raise GradientError("Gradients do not cover norms. Write the model with sum_squares.")
    if solution.method == "exact":
        raise GradientError("An exact answer has no gradient here. Solve it numerically instead.")
    if solution.status == "not_attained":
        raise GradientError(
            "The infimum is not attained, so there is no answer to differentiate. Add a small "
            "sum_squares penalty."
        )
    if solution.status != "solved":
        raise GradientError("This answer is not certified, so a gradient would mean nothing.")
    if solution.unique is False:
        raise GradientError(NOT_UNIQUE)
    if solution._has_unclear_rank:
        raise GradientError(
            "Double precision cannot tell whether the answer is unique, and so whether it has a "
            "derivative. Add a small sum_squares penalty."
        )
    if not all(isinstance(X, np.ndarray) for X in solution._point):
        raise GradientError("Gradients do not cover answers in thin factors. Drop low_rank=True.")


def _as_given(binding: Binding, symbol: Node, G: Any) -> Array:
    """A gradient in the shape, the type and the order of rows that the parameter's data had."""
    value = binding.values[symbol]
    G = np.reshape(G, value.shape) if np.ndim(G) else np.zeros(value.shape)
    G = np.array(G, complex) if value.dtype.kind == "c" else np.array(G.real)
    if binding.frames and G.ndim:
        orders = binding.frames.orders(symbol)
        G = permuted(G, [order if order is None else np.argsort(order) for order in orders])
    return G


def of_riccati_equation(solution: Any, weights: Point) -> dict[Node, Array]:
    """Minus the gradient of Re⟨weights, X⟩ for each parameter. The weights have a norm near 1."""
    statement, binding = solution._layout.bound
    settings = Settings(memory_limit=default_memory_limit())
    Y = riccati_multiplier(
        solution._system, solution._loop, solution._factors, weights[0], settings
    )
    at_answer = ReversePass(
        statement, binding, solution._point, MemoryBudget(settings.memory_limit)
    )
    equation = next(c for c in statement.constraints if c._relation == "==")
    for root, side in zip(equation._roots(), (Y, -Y), strict=True):
        at_answer.seed(root, side)
    return at_answer.gradients()


def of_convex_model(solution: Any, weights: Point) -> dict[Node, Array]:
    """Minus the gradient of Re⟨weights, X⟩ for each parameter. The weights have a norm near 1."""
    statement, binding = solution._layout.bound
    system, solver = _differentiated(solution)
    settings = Settings(memory_limit=default_memory_limit())
    model, point = system.normalised, solution._point
    conditions = (
        Linearisation(model, point, settings, partial(adjoint_answer, solver))
        if system.is_linear
        else ActiveSet(model, point, solution._multipliers, settings)
    )
    is_relaxed = system.is_linear and not solution._system.is_linear
    if not solution.unique or (is_relaxed and not (solver and solver.unique)):
        conditions.random_direction()  # It raises GradientError if the answer is not unique.
    passes = partial(ReversePass, statement, binding, budget=MemoryBudget(settings.memory_limit))
    if system.has_objective and system.constraints:
        _require_unique_gradient(statement, system, conditions, passes)
    found = conditions.adjoint(weights)
    direction, adjoint_multipliers = found.point, conditions.restored(found)
    at_answer, along = passes(conditions.point), passes(direction, is_linear_part=True)
    for root, Y in _seeds(statement, system, adjoint_multipliers):
        at_answer.seed(root, Y)
    if system.has_objective:
        _seed_objective(statement, system, at_answer, along)
        for root, Y in _seeds(statement, system, conditions.multipliers()):
            along.seed(root, Y)
    gradients = at_answer.gradients()
    for symbol, G in along.gradients().items():
        gradients[symbol] = gradients.get(symbol, 0.0) + G
    return gradients


def _require_unique_gradient(
    statement: Statement, system: System, conditions: Linearisation, passes: Any
) -> None:
    """Raise if the gradient depends on the choice among non-unique multipliers.

    Linearly dependent active constraints have many multipliers. If those give different gradients,
    a change in the data raises the constraints' rank or makes an inequality inactive.
    """

    def depends_on(null: list[Array] | None, point: Point, is_linear_part: bool) -> str:
        """The name of a parameter whose gradient changes with the multipliers, if there is one."""
        if null is None:
            return ""
        found = []
        for multipliers in null, [probe(Y.shape, seed=k) for k, Y in enumerate(null)]:
            walk = passes(point, is_linear_part=is_linear_part)
            for root, Y in _seeds(statement, system, multipliers):
                walk.seed(root, Y)
            found.append(walk.gradients())
        sizes = {s: norm(G) / (norm(found[1][s]) or 1.0) for s, G in found[0].items()}
        pairs = zip(*statement.parameters[:2], strict=True)
        return next((name for s, name in pairs if sizes.get(s, 0.0) > 10 * FEW_DIGITS), "")

    nulls = [conditions.ambiguity_of_inequalities()]
    name = depends_on(nulls[0], conditions.point, False)
    coefficients = set(statement.parameters[0]).difference(side_parameters(statement))
    if any(coefficients.intersection(symbols_in(c._roots())) for c in statement.constraints):
        nulls.append(conditions.ambiguity_of_equations(len(system.equations)))
        if any(nulls) and joint_norm(direction := conditions.random_direction()) > FEW_DIGITS:
            name = max(name, *(depends_on(null, direction, True) for null in nulls))
    if name:
        raise GradientError(
            f"The answer has no derivative with respect to {name}: the constraints that bind are "
            f"linearly dependent, and a change in {name} can part them. Drop those that repeat."
        )


def _differentiated(solution: Any) -> tuple[System, Solver | None]:
    """The model whose conditions are differentiated, and the solver that has its factors."""
    system: System = solution._system
    has_factors = isinstance(solution._solver, Solver) and not solution._is_presolved
    solver = solution._solver if has_factors else None
    statement = solution._layout.bound[0]
    if system.compression and system.equations:  # Multipliers must be those of the stated rows.
        if system.compression.stated is None:
            raise GradientError("Gradients do not cover equations in Dask arrays. Compute them.")
        system, solver = system.compression.stated, None
    kept = set(system.sources)
    for place, constraint in enumerate(statement.constraints):
        if place not in kept and constraint._relation != "symmetric":
            _require_no_parameter(statement, constraint)
    if not (system.is_linear or system.has_objective):  # The equations must determine the answer.
        spaces = tuple(replace(space, psd=False) for space in system.spaces)
        count = len(system.equations)
        system = replace(system, spaces=spaces, inequalities=(), cones=(), strict=())
        system = replace(system, sources=system.sources[:count])
    return system, solver


def _require_no_parameter(statement: Statement, constraint: Constraint) -> None:
    for symbol in symbols_in(constraint._roots()):
        if statement.role(symbol) == "parameter":
            raise GradientError(
                f"At this value of {statement.printer.names[symbol]}, "
                f"{constraint._written(statement.printer)} only gives an unknown its structure, "
                "and gradients do not cover that. Declare the structure with the Unknown."
            )


def _seed_objective(
    statement: Statement, system: System, at_answer: ReversePass, along: ReversePass
) -> None:
    """The derivative of Σ w ‖E‖² + linear along u is Σ 2 w Re⟨E(X), E'(u)⟩ + linear'(u)."""
    assert statement.objective is not None
    unit = power_of_two(system.fit_norm)
    for weight, E in statement.objective._squares:
        value, slope = (side.value(E._node) / unit for side in (at_answer, along))
        factor = 2 * at_answer.value(weight._node).real.item() / unit
        at_answer.seed(E._node, factor * slope)
        along.seed(E._node, factor * value)
        at_answer.seed(weight._node, np.array([[2 * inner(value, slope)]]))
    if (linear := statement.objective._linear) is not None:
        scale = unit * unit if system.fit_norm else power_of_two(joint_norm(system.cost))
        along.seed(linear._node, np.array([[1 / scale]]))


def _seeds(
    statement: Statement, system: System, multipliers: Sequence[Array]
) -> Iterator[tuple[Node, Array]]:
    """Σ ⟨multiplier, constraint⟩ of the normalised model, as weights on the written sides."""
    triples = zip(system.constraints, system.sources, multipliers, strict=True)
    for block, source, Y in triples:
        Y = Y / power_of_two(block.norm)
        if source >= 0:
            constraint = statement.constraints[source]
        elif (derived := _source_of_symmetry(statement, block.label)) is not None:
            constraint = derived
            Y = Y - (Flip(transposed=True) if derived._relation == "symmetric" else ADJOINT)(Y)
        else:
            continue  # It is an unknown's own cone, and has no data.
        Y = -Y if constraint._relation.startswith("<") else Y
        yield from zip(constraint._roots(), (Y, -Y), strict=False)


def _source_of_symmetry(statement: Statement, label: str) -> Constraint | None:
    """The written constraint from which lowering derived the equation that has this label."""
    printer = statement.printer
    found = [c for c in statement.constraints if label == f"symmetry of {c._written(printer)}"]
    if len(found) > 1:
        raise GradientError(f"Two constraints both read {found[0]}. Give their data other names.")
    return found[0] if found else None
