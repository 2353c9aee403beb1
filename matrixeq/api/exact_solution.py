"""Planning, solving and verifying a model in exact arithmetic."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from ..certify.certificate import Certificate
from ..display.report import Line, Report
from ..errors import MethodError, ModelError, NoSolutionError
from ..ir.answer import Answer
from ..language.binding import Binding
from ..language.exact_evaluation import exact_array, free_symbols
from ..language.exact_model import ExactAnswer, ExactModel
from ..language.layout import Layout
from ..language.leaf import matrix_shape
from ..language.missing_entries import gap_error
from ..language.statement import Statement
from ..linalg.dense import Array
from ..methods.direct.exact import EXACT
from ..methods.monitor import Controls
from ..methods.protocol import Settings
from ..planner.acceptance import Acceptance
from ..planner.attempt import Attempt, NoSolution
from ..planner.driver import acceptance_for, execute
from ..planner.method_names import methods_named
from ..planner.plan import Plan, exact_plan
from ..text.formats import seconds_text
from .solution import Solution


class ExactProblem:
    """A statement and its data, for the method ``exact``."""

    def __init__(self, statement: Statement, data: Any, symbols: list[Any]) -> None:
        binding = Binding(statement, data, exact_array, symbols)
        if binding.gaps:
            error = gap_error(statement, binding)
            raise ModelError(f"{error} In exact arithmetic, put 0 there as well.")
        self.layout = Layout(statement, binding)
        self.model = ExactModel(statement, binding, symbols)

    @staticmethod
    def if_wanted(
        statement: Statement, data: Any, method: str | None = None
    ) -> ExactProblem | None:
        """The problem, if the method is named or there are free symbols."""
        symbols = free_symbols(statement, data)
        if symbols and EXACT not in methods_named(method):
            raise MethodError(
                f"{method!r} needs numbers, and there are none for {', '.join(map(str, symbols))}. "
                "Give them in data=, or use method='exact' for a formula."
            )
        if statement.has_functions and (symbols or method == "exact"):
            raise MethodError(
                "A model with norms has no exact solution here. Give every symbol a value in "
                "data=, and leave out method='exact'."
            )
        return ExactProblem(statement, data, symbols) if symbols or method == "exact" else None

    def plan(self) -> Plan:
        """The plan, which has one candidate."""
        plan = exact_plan(self.model, self.model.spaces, bool(self.model.symbols))
        return plan._with_notes(self.layout.notes(self.model.spaces))

    def solved(self) -> tuple[ExactAnswer, Certificate]:
        """The optimal point of least norm, as the driver accepts it."""
        (attempt,) = execute(self.plan().candidates, Settings(), Controls()).attempts
        if attempt.proof:
            raise attempt.proof.error
        if not (attempt.is_certified and attempt.answer and attempt.certificate):
            raise MethodError(f"sympy could not confirm the exact answer: {attempt.failure_reason}")
        return attempt.answer.family, attempt.certificate

    def verify(self, candidate: Any) -> Certificate:
        """The certificate of ``{unknown: matrix}``, which must satisfy the model identically."""
        values = candidate._values() if isinstance(candidate, Solution) else candidate
        point = self.layout.point(values, "the candidate", convert=exact_array)
        if any(X is None for X in point):
            raise ModelError("The candidate must have a value for every unknown.")
        matrices = [sympy.Matrix(X) for X in point]
        has_objective = self.model.has_objective
        return self.model.certify(matrices, self.solved()[0].objective if has_objective else None)


class _ExactAcceptance(Acceptance):
    """An exact answer is put into the statement, which must then hold identically."""

    def review(self, attempt: Attempt, answer: Answer) -> Attempt:
        model: ExactModel = self.stated
        if answer.converged:
            try:
                found = model.answer_at(answer.point[0], bool(attempt.unique))
            except NoSolutionError as error:  # The only solution breaks an inequality.
                return replace(attempt, answer=answer, proof=NoSolution(error))
            certificate = model.certify(found.point, found.objective)
            return replace(
                attempt, answer=Answer(found.point, family=found), certificate=certificate
            )
        proof = None
        if answer.farkas and model.proves_infeasible(answer.farkas[0]):
            scope = " for general values of the symbols" * bool(model.symbols)
            message = (
                f"The equations have no solution{scope}. "
                "Use mq.lstsq(...) for the least-squares solution of least norm."
            )
            proof = NoSolution(NoSolutionError(message))
        elif answer.ray and model.proves_unbounded(answer.ray[0]):
            message = "The objective is unbounded below. Add a sum_squares term."
            proof = NoSolution(NoSolutionError(message), is_unbounded=True)
        return replace(attempt, answer=answer, proof=proof)


acceptance_for.register(ExactModel, lambda _, *rest: _ExactAcceptance(*rest))


class ExactSolution(Solution):
    """A Solution whose matrices, objective and residual are sympy's."""

    def __init__(self, problem: ExactProblem) -> None:
        began = time.perf_counter()
        answer, self.certificate = problem.solved()
        self.status, self.method, self.route = "solved", EXACT.name, EXACT.route
        self.objective = self.infimum = problem.model._statement.sign * answer.objective
        self.residual, self.unique = answer.residual, answer.unique
        self.iterations, self.history, self.cross_check = 0, np.zeros(0), None
        self.seconds = time.perf_counter() - began
        self._layout, self._matrices = problem.layout, answer.point
        self._notes = problem.layout.notes(problem.model.spaces)

    def __getitem__(self, unknown: Any) -> Any:
        index = self._layout.index(unknown)
        return self._matrices[index] if self._layout.shapes[index] else self._matrices[index][0]

    def factor(self, unknown: Any) -> Array:
        """Not offered for an exact answer, which has sympy's own ``cholesky``."""
        raise MethodError("An exact answer has no factor(). Use sympy's sol[X].cholesky().")

    def null_space(self) -> list[dict[Any, Array]]:
        """Not offered for an exact answer, as an orthonormal basis needs square roots."""
        raise MethodError("An exact answer has no null_space(). Solve it by another method.")

    def condition(self) -> float:
        """Not offered for an exact answer, which has no rounding errors to magnify."""
        raise MethodError("An exact answer has no condition estimate. Solve it by another method.")

    def _report(self) -> Report:
        lines = [
            Line(["objective", str(self.objective)]),
            Line(["unique", "yes" if self.unique else "no"]),
            *(Line(["note", note]) for note in self._notes),
            Line(["certificate", "the model holds identically"], "good"),
        ]
        title = f"Solved by exact (closed-form) in {seconds_text(self.seconds)}"
        return Report(title, lines + self._cross_check_lines())

    def _values(self) -> dict[Any, Any]:
        triples = zip(self._layout.leaves, self._matrices, self._layout.shapes, strict=True)
        return {leaf.handle: X.reshape(*matrix_shape(shape)) for leaf, X, shape in triples}


def at_sample(values: Any, symbols: list[Any]) -> dict[Any, Any]:
    """A dictionary's values, with a generic rational of the right sign for each symbol."""
    sample = {
        symbol: (-1 if symbol.is_nonpositive else 1) * sympy.Rational(sympy.prime(k + 7), 13)
        for k, symbol in enumerate(symbols)
    }
    kinds = (sympy.Basic, sympy.MatrixBase)
    return {k: v.xreplace(sample) if isinstance(v, kinds) else v for k, v in values.items()}
