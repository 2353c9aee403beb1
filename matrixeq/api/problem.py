"""Problem: lower, plan, run, verify."""

from __future__ import annotations

import inspect
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

from ..certify.certificate import Certificate
from ..errors import (
    ModelError,
    collected_warnings,
)
from ..ir.riccati_equation import Model, RiccatiEquation
from ..ir.sphere_fit import SphereFit
from ..language.binding import Binding
from ..language.exact_evaluation import free_symbols
from ..language.labels import entry_text
from ..language.layout import Layout
from ..language.missing_entries import require_unused_gaps
from ..language.printing import LatexPrinter
from ..language.statement import Statement, unnested
from ..linalg.dense import Array
from ..methods.protocol import Settings
from ..planner import cross_check as crossing
from ..planner.attempt import NoSolution
from ..planner.cross_check import CrossCheck
from ..planner.method_names import check_option_names
from ..planner.plan import Plan, make_plan
from ..planner.verification import judge, require_room_to_check
from ..text.formats import table
from .arguments import (
    Data,
    Limits,
    as_key,
    check_callback,
    checked_settings,
    positive,
    step_count,
    whole_point,
)
from .batch.batch import Batch
from .batch.solve_many import solve_many
from .compiled import compile_problem
from .exact_solution import ExactProblem, ExactSolution, at_sample
from .lowered_models import lowered
from .outcome_messages import (
    warn_of_many_solutions,
)
from .reuse import Reuse
from .riccati_solution import RiccatiSolution, solve_riccati
from .solution import Solution
from .sphere_solution import solve_on_sphere
from .system_solution import solve_system, warn_unless_trivial


class Problem:
    """An objective to minimise or maximise, and constraints that must hold. It is immutable.

    The objective is convex, and the constraints are affine equations, entrywise or semidefinite
    inequalities, and upper bounds on norms. The exceptions are a single Riccati equation, and a
    homogeneous fit subject to ``norm(X) == c``.

    Parameters
    ----------
    minimize
        A non-negative combination of `sum_squares` and norms, plus real linear terms.
    subject_to
        A constraint or a list of them. A bare expression means ``== 0``.
    unknowns
        The plain sympy symbols to solve for. An `Unknown` need not be listed.
    maximize
        Instead of `minimize`: real linear terms, minus squares and norms.

    Raises
    ------
    ModelError
        If there is no unknown, or the objective is not a convex scalar.

    Examples
    --------
    >>> import matrixeq as mq
    >>> x = mq.Unknown(2, "x")
    >>> problem = mq.Problem(mq.sum_squares(x - [1, 3]), x.sum() == 2)
    >>> problem.solve()[x].round(6) + 0
    array([0., 2.])
    """

    _statement: Statement
    _reuse: Reuse

    def __init__(
        self,
        minimize: Any = None,
        subject_to: Any = (),
        unknowns: Any = None,
        *,
        maximize: Any = None,
    ) -> None:
        object.__setattr__(self, "_statement", Statement(minimize, subject_to, unknowns, maximize))
        object.__setattr__(self, "_reuse", Reuse(self._statement))

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A Problem is immutable. Make a new one, or use mq.Parameter.")

    def __reduce__(self) -> tuple[Any, ...]:
        *arguments, maximised = self._statement.__reduce__()[1]
        return partial(Problem, maximize=maximised), tuple(arguments)

    def solve(
        self,
        data: Data | None = None,
        method: str | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
        x0: Data | None = None,
        callback: Callable[[int, dict[Any, Array]], Any] | None = None,
        progress: bool | None = None,
        time_limit: float | None = None,
        memory_limit: float | None = None,
        cross_check: bool = False,
        **method_options: Any,
    ) -> Solution:
        """Solve by the fastest method that applies, and check the answer against the model.

        If a method fails, or its answer fails the certificate, the next one in the `plan` runs.

        Parameters
        ----------
        data
            A value for each Parameter and sympy symbol, keyed by the object or by its name.
        method
            A method, or one of the routes ``"closed-form"``, ``"iterative"`` and ``"convex"``.
            `list_methods` has the names. By default, all that apply are tried, fastest first.
        tol
            The largest relative error that the certificate accepts: by default 1e-10, and 1e-7
            where a method has to enforce inequalities.
        max_iter
            The most steps of an iteration.
        x0
            The starting point of an iteration, as ``{unknown: array}`` or an earlier Solution.
        callback
            Called as ``callback(k, {unknown: array})`` after step k = 1, 2, ...
        progress
            Whether to show a progress bar. By default, only for long work at a terminal.
        time_limit
            In seconds. After it, iterations stop and no further method starts. A closed form that
            has begun is not interrupted.
        memory_limit
            In bytes. By default, four fifths of the memory that the process can use.
        cross_check
            Also run the other methods that apply, and compare.
        **method_options
            Only the methods that take them are considered: ``solver`` (cvxpy, liao-bai), ``rcond``
            (closed forms, liao-bai), ``preconditioner`` (lsqr, gmres), ``step`` (stationary
            iterations), ``G`` (richardson), ``core`` (liao-bai), ``rank`` and ``extended``
            (krylov). A Riccati equation also takes ``solution="antistabilizing"``.

        Returns
        -------
        Solution
            Its answer has passed the certificate.

        Raises
        ------
        ModelError
            If the model, its data or an option is malformed.
        MethodError
            If the named method does not apply, or no method fits in memory.
        NoSolutionError
            If it is proved that the constraints conflict, or that the objective is unbounded.
        NotConvergedError
            If no method reaches `tol`. Its ``solution`` holds the best iterate.

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> A, X = np.diag([1.0, 3]), mq.Unknown((2, 2))
        >>> problem = mq.Problem(subject_to=A @ X + X @ A == 2 * A)
        >>> sol = problem.solve(method="schur")
        >>> sol.method, np.allclose(sol[X], np.eye(2))
        ('schur', True)
        """
        limits = Limits(max_iter, x0, callback, progress, time_limit)
        found = self._settle(data, method, tol, memory_limit, cross_check, limits, method_options)
        if isinstance(found, NoSolution):
            raise found.error
        return found

    def solve_many(self, data: Data, executor: Any = None, **options: Any) -> Batch:
        """Solve for each member of a batch of data. A member that fails does not stop the rest.

        Parameters
        ----------
        data
            As for `solve`. A value with one more axis than its Parameter or symbol, in front, has
            an entry for each member. All members share the other values.
        executor
            A ``dask.distributed.Client`` or a ``concurrent.futures`` executor to do the work.
        **options
            Those of `solve`. ``progress`` is for the batch, and the rest are for each member.

        Returns
        -------
        Batch

        Raises
        ------
        ModelError
            If the stacks differ in length, or the shared data is malformed.

        Examples
        --------
        >>> import matrixeq as mq
        >>> a, x = mq.Parameter(()), mq.Unknown(())
        >>> mq.Problem(subject_to=a * x == 1).solve_many({a: [2, 4]}, method="closed-form")[x]
        array([0.5 , 0.25])
        """
        settings = _checked_options(options, "executor")
        return solve_many(self, data, executor, options, settings)

    def compile(
        self, parameters: Any, unknowns: Any, backend: str = "numpy", **options: Any
    ) -> Callable[..., Any]:
        """The problem as a plain function of arrays, for use in a loop.

        Parameters
        ----------
        parameters
            A Parameter or a list of them. The function takes their values in this order. A value
            with one more axis, in front, is a batch.
        unknowns
            An Unknown, for a function that returns an array, or a list of them, for a tuple.
        backend
            ``"numpy"``; ``"jax"``, for a function that works under ``jit``, ``grad``, ``vjp`` and
            ``vmap``; or ``"torch"``, for one that autograd differentiates.
        **options
            Those of `solve`. ``data`` gives the parameters that are the same in every call.

        Returns
        -------
        callable
            Its answers are certified, and its errors and warnings are those of `solve`. Threads
            can share it, and it can be pickled.

        Raises
        ------
        ModelError
            If a parameter is in neither `parameters` nor ``data``, or is given twice, or if the
            backend is not one of the three.
        ImportError
            If the backend's package is not installed.

        Examples
        --------
        >>> import matrixeq as mq
        >>> a, x = mq.Parameter(()), mq.Unknown(())
        >>> reciprocal = mq.Problem(subject_to=a * x == 1).compile(a, x)
        >>> float(reciprocal(4.0))
        0.25
        """
        _checked_options(options)
        return compile_problem(self, parameters, unknowns, backend, options)

    def plan(
        self,
        data: Data | None = None,
        *,
        method: str | None = None,
        memory_limit: float | None = None,
    ) -> Plan:
        """The methods that `solve` would try, in order, and why the others decline. None is run.

        Parameters
        ----------
        data
            A value for each Parameter, as for `solve`.
        method
            A method or a route, to rank only that.
        memory_limit
            In bytes. Methods that need more are left out.

        Returns
        -------
        Plan

        Raises
        ------
        ModelError, MethodError
            As for `solve`.

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> A, X = np.diag([1.0, 3]), mq.Unknown((2, 2))
        >>> problem = mq.Problem(subject_to=A @ X + X @ A == 2 * A)
        >>> problem.plan().form, problem.plan().route
        ('Lyapunov equation', 'closed-form')
        """
        settings = checked_settings(memory_limit=memory_limit, is_repeated=self._is_repeated)
        if exact := ExactProblem.if_wanted(self._statement, data, method):
            return exact.plan()
        system, layout = self._lower(data, settings)
        return make_plan(system, settings, method)._with_notes(layout.notes(system.spaces))

    def verify(
        self, candidate: Data | Solution, data: Data | None = None, tol: float | None = None
    ) -> Certificate:
        """Check an answer from any source, given as ``{unknown: array}``, against the model.

        Where there are many solutions, any of them passes. To judge optimality under constraints,
        the problem may be solved once, for its multipliers.

        Parameters
        ----------
        candidate : dict or Solution
            A value for every unknown.
        data
            A value for each Parameter, as for `solve`.
        tol
            The largest relative error to accept: by default 1e-10, or 1e-7 with inequalities.

        Returns
        -------
        Certificate
            A wrong answer raises nothing: its certificate is not ``ok``, and says why.

        Raises
        ------
        ModelError
            If a value is missing or has the wrong shape.

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> A, X = np.diag([1.0, 3]), mq.Unknown((2, 2))
        >>> problem = mq.Problem(subject_to=A @ X + X @ A == 2 * A)
        >>> problem.verify({X: np.eye(2)}).ok, problem.verify({X: A}).ok
        (True, False)
        """
        settings = checked_settings(tol)
        if exact := ExactProblem.if_wanted(self._statement, data):
            return exact.verify(candidate)
        binding, layout = self._bound(data)
        model = lowered(self._statement, binding, layout, settings)
        if isinstance(model, RiccatiEquation):
            is_other = isinstance(candidate, RiccatiSolution) and candidate._is_antistabilising
            model = replace(model, is_antistabilising=is_other)
        require_room_to_check(model, settings)
        labels = binding.frames.of_parts() if binding.frames else {}
        entries = {part: partial(entry_text, labels=axes) for part, axes in labels.items()}
        return judge(model, whole_point(layout, candidate), settings, entries=entries)

    def cross_check(
        self,
        data: Data | None = None,
        methods: Sequence[str] | str | None = None,
        candidate: Data | Solution | None = None,
        *,
        tol: float | None = None,
    ) -> CrossCheck:
        """Solve by several methods, and compare them with each other and with your own answer.

        A disagreement gives a `CrossCheckWarning`.

        Parameters
        ----------
        data
            As for `solve`.
        methods : str or list of str, optional
            Methods or routes. By default, all that apply and would not take far longer.
        candidate : dict or Solution, optional
            Your own answer, as ``{unknown: array}``.
        tol : float, optional
            The relative error that an answer may have.

        Returns
        -------
        CrossCheck

        Raises
        ------
        ModelError, MethodError
            If the candidate is malformed, or `methods` has an unknown name.

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> A, X = np.diag([1.0, 3]), mq.Unknown((2, 2))
        >>> problem = mq.Problem(subject_to=A @ X + X @ A == 2 * A)
        >>> problem.cross_check(methods=["schur", "kronecker"], candidate={X: np.eye(2)}).agree
        True
        """
        settings = checked_settings(tol)
        if symbols := free_symbols(self._statement, data):
            # Formulas are compared with the numerical methods at one value of the symbols.
            candidate = self.solve(data) if candidate is None else candidate
            values = candidate._values() if isinstance(candidate, Solution) else candidate
            unbound = {s: s for s in symbols if s in self._statement.printer.symbols}
            data = at_sample({**unbound, **(data or {})}, symbols)
            candidate = at_sample(values, symbols)
        system, layout = self._lower(data, settings)
        point = None if candidate is None else whole_point(layout, candidate)
        names = None if methods is None else list(unnested(methods))
        return crossing.cross_check(system, settings, names, point)

    def to_cvxpy(self, data: Data | None = None) -> tuple[Any, dict[Any, Any]]:
        """The model as ``(cvxpy.Problem, {unknown: cvxpy expression})``, to add any convex atom.

        cvxpy has no strict inequality, so a model with `definite` is exported in its homogenised
        form. If it has constants, each unknown is then a quotient: only its ``.value`` is of use.

        Parameters
        ----------
        data
            As for `solve`.

        Returns
        -------
        problem : cvxpy.Problem
        expressions : dict
            A cvxpy expression for each unknown.

        Raises
        ------
        ModelError
            For a Riccati equation, or a constraint ``norm(X) == c``. Neither is convex.

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> A, X = np.diag([1.0, 3]), mq.Unknown((2, 2))
        >>> problem = mq.Problem(subject_to=A @ X + X @ A == 2 * A)
        >>> theirs, expressions = problem.to_cvxpy()
        >>> theirs.is_dcp(), expressions[X].shape
        (True, (2, 2))
        """
        from .cvxpy_export import to_cvxpy  # It imports cvxpy.

        system, layout = self._lower(data, checked_settings())
        if isinstance(system, RiccatiEquation):
            raise ModelError(
                "A Riccati equation is not linear, so cvxpy cannot state it. Use method='cvxpy', "
                "or write its linear matrix inequality with mq.block."
            )
        if isinstance(system, SphereFit):
            raise ModelError(f"{system.measure.label} is not convex, so cvxpy cannot state it.")
        return to_cvxpy(system, layout)

    def __repr__(self) -> str:
        return table(self._statement.written(self._statement.printer))

    def _repr_latex_(self) -> str:
        statement = self._statement
        lines = statement.written(LatexPrinter(statement.roots, statement.leaves))
        body = r" \\ ".join(rf"\text{{{keyword}}} \quad & {formula}" for keyword, formula in lines)
        return rf"$$\begin{{aligned}} {body} \end{{aligned}}$$"

    @property
    def _is_repeated(self) -> bool:
        """A Parameter on the right side suggests that more right sides will follow."""
        return bool(self._reuse.sides)

    def _settle(
        self,
        data: Data | None,
        method: str | None,
        tol: float | None,
        memory_limit: float | None,
        cross_check: bool,
        limits: Limits,
        method_options: dict[str, Any],
    ) -> Solution | NoSolution:
        """`solve`, with a proof that there is no solution returned and not raised."""
        began = time.perf_counter()
        check_option_names(method_options, _GENERAL_OPTIONS)
        check_callback(limits.callback)
        settings = checked_settings(tol, memory_limit, method_options, self._is_repeated)
        if exact := ExactProblem.if_wanted(self._statement, data, method):
            return self._solve_exactly(exact, data, cross_check)
        binding, layout = self._bound(data)
        stated = self._statement, binding
        lower: Callable[[], Any] = partial(lowered, *stated, layout, settings)
        if self._statement.may_be_riccati or self._statement.is_on_sphere:
            solve = solve_riccati if self._statement.may_be_riccati else solve_on_sphere
            controls = limits.controls(model := lower(), layout, began)
            return solve(model, layout, settings, method, controls, cross_check, began)
        request = method, tol, memory_limit, layout.shapes, as_key(method_options)
        run = self._reuse.start(binding, request, lower)
        controls = limits.controls(run.system, layout, began)
        return solve_system(run, stated, layout, settings, method, controls, cross_check, began)

    def _solve_exactly(self, exact: ExactProblem, data: Data | None, check: bool) -> Solution:
        solution = ExactSolution(exact)
        with collected_warnings() as warnings:
            if not (solution.unique or exact.model.has_objective):
                warn_of_many_solutions(", ".join(exact.layout.names))
        is_zero = all(X.is_zero_matrix for X in solution._matrices)
        warn_unless_trivial(self._statement, warnings, "zero" if is_zero else None)
        if check:
            solution.cross_check = self.cross_check(data, candidate=solution)
        return solution

    def _lower(self, data: Data | None, settings: Settings) -> tuple[Model, Layout]:
        binding, layout = self._bound(data)
        return lowered(self._statement, binding, layout, settings), layout

    def _bound(self, data: Data | None) -> tuple[Binding, Layout]:
        binding = Binding(self._statement, data)
        require_unused_gaps(self._statement, binding)
        return binding, Layout(self._statement, binding)


_GENERAL_OPTIONS = list(inspect.signature(Problem.solve).parameters)[1:-1]


def _checked_options(options: dict[str, Any], *others: str) -> Settings:
    """Refuse at once the options that every later solve would refuse."""
    specific = {name: value for name, value in options.items() if name not in _GENERAL_OPTIONS}
    check_option_names(specific, [*_GENERAL_OPTIONS, *others])
    settings = checked_settings(options.get("tol"), options.get("memory_limit"), specific)
    positive(options.get("time_limit"), "time_limit")
    if options.get("max_iter") is not None:
        step_count(options["max_iter"])
    return settings


def settle(problem: Problem, **options: Any) -> Solution | NoSolution:
    """``problem.solve(**options)`` for callers that need the proof behind a NoSolutionError."""
    general = {name: options.pop(name, None) for name in _GENERAL_OPTIONS}
    limits = Limits(*(general.pop(name) for name in Limits._fields))
    return problem._settle(**general, limits=limits, method_options=options)
