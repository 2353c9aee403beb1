"""What a solve returns."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from ..certify.certificate import Certificate
from ..display import plots
from ..display.report import Line, Report, Reported, Tone
from ..errors import MethodError, ModelError
from ..ir.system import System
from ..language.labels import as_frame
from ..language.layout import Layout
from ..linalg.cones import psd_factor
from ..linalg.dense import Array, svd, truncated
from ..linalg.low_rank import LowRank, semidefinite_factor
from ..linalg.tolerances import EPS
from ..methods.direct.hammarling import gramian_factor
from ..methods.protocol import Settings, Solver
from ..planner.attempt import Attempt
from ..planner.cross_check_report import CrossCheck
from ..planner.memory_limit import default_memory_limit
from ..planner.null_space import null_space
from ..text.formats import seconds_text
from .convergence_curves import QUANTITIES, chosen_quantity, given_curve, own_curve
from .duals import dual
from .gradient import gradient, of_convex_model


class _KnownCondition(NamedTuple):
    """A solver's condition estimate, kept in its place where the factors should be freed."""

    condition: float | None

    def sharp_condition(self) -> float | None:
        return self.condition


class Solution(Reported):
    """The values of the unknowns, as ``sol[X]`` or ``sol["X"]``, and the evidence for them.

    Attributes
    ----------
    status : str
        ``"solved"``; ``"not_attained"``; or, only inside a NotConvergedError, ``"not_converged"``.
    method, route : str
        The method that found the answer, and its route.
    objective : float
        The value minimised or maximised; 0 where there are only constraints.
    residual : float
        The Frobenius norm of the fit where there is one, else of the equations.
    unique : bool or None
        Whether there is no other solution; None for not known.
    infimum : float or None
        The optimal value: `objective` if it is attained, and else the bound that the objective
        approaches. None for not known.
    iterations : int
        The number of steps; 0 for a closed form.
    history : ndarray
        The method's stopping criterion after each step. For a model without inequalities, that is
        the residual. `plot` draws a quantity that can be compared between any methods.
    seconds : float
        The time of the whole call.
    certificate : Certificate
        The checks of the answer against the model, with the error of each.
    cross_check : CrossCheck or None
        Present if it was asked for.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> A, X = np.diag([1.0, 2]), mq.Unknown((2, 2))
    >>> sol = mq.solve(A @ X == A @ A)
    >>> sol.status, sol.unique, sol[X].diagonal()
    ('solved', True, array([1., 2.]))
    """

    #: The statement and its data, where there are multipliers to give.
    _stated: Any = None

    def __init__(
        self, system: Any, layout: Layout, result: Attempt, passed_over: dict[str, str]
    ) -> None:
        answer, certificate = result.answer, result.certificate
        assert answer is not None and certificate is not None
        self.status = "not_converged"
        self.infimum: float | None = None
        self.method, self.route = result.candidate.method, result.candidate.route
        with np.errstate(all="ignore"):
            self.objective = system.reporting(system.objective(answer.point))
            known = certificate._residual
            self.residual = system.residual(answer.point) if known is None else known
        if certificate.ok:
            self.status = "solved" if answer.infimum is None else "not_attained"
            self.infimum = (
                self.objective if answer.infimum is None else system.reporting(answer.infimum)
            )
        self.unique = result.unique
        self.iterations = result.iterations
        self.history: Array = np.array(result.history)
        self.seconds = result.seconds
        self.certificate: Certificate = certificate
        self.cross_check: CrossCheck | None = None
        self._layout, self._system, self._spaces = layout, system, system.spaces
        self._has_objective = system.has_objective
        self._point = [
            X if isinstance(X, LowRank) else np.ascontiguousarray(X) for X in answer.point
        ]
        self._factored: dict[int, LowRank] = {}
        self._inputs = result.inputs
        self._multipliers = answer.multipliers
        self._slopes = answer.subgradients, answer.bound_multipliers
        self._solver: Solver | _KnownCondition | None = result.solver
        if result.solver and result.candidate._method.is_factored:
            # Sparse factors can take gigabytes, and have nothing to add to the estimate.
            self._solver = _KnownCondition(result.solver.condition)
        self._family, self._factors = answer.family, answer.factors
        self._is_presolved = result.candidate._is_presolved
        self._has_unclear_rank = bool(result.unclear_rank)
        self._passed_over = {name: why for name, why in passed_over.items() if name != self.method}

    def __getitem__(self, unknown: Any) -> Any:
        index = self._layout.index(unknown)
        X = self._point[index]
        if isinstance(X, LowRank):
            return X
        if not self._spaces[index].low_rank:
            return X.reshape(self._layout.shapes[index])
        if index not in self._factored:
            self._factored[index] = _in_factors(X, self._spaces[index].psd)
        return self._factored[index]

    __iter__ = None

    def frame(self, unknown: Any) -> Any:
        """The value of a matrix as a pandas DataFrame, or of a vector as a Series.

        Its labels are those given in ``labels=``, or else those of the pandas data that the
        unknown is multiplied by or added to.

        Parameters
        ----------
        unknown : Unknown or str
            The unknown, or its name.

        Returns
        -------
        pandas.DataFrame or pandas.Series

        Raises
        ------
        ModelError
            If the unknown is a scalar.

        Examples
        --------
        >>> import matrixeq as mq
        >>> w = mq.Unknown(2, labels=["oil", "gas"])
        >>> mq.solve(2 * w == [2, 4]).frame(w).to_dict()
        {'oil': 1.0, 'gas': 2.0}
        """
        index, X = self._layout.index(unknown), self[unknown]
        name, shape = self._layout.names[index], self._layout.shapes[index]
        if not shape:
            raise ModelError(f"{name} is a scalar, which has no frame. Use sol[{name!r}].")
        values = X.toarray() if isinstance(X, LowRank) else np.asarray(X).reshape(shape)
        return as_frame(values, self._layout.labels[index], name)

    def factor(self, unknown: Any) -> Array:
        """Z with X = Z Zᴴ, for a ``psd`` unknown.

        For a Lyapunov equation Z comes straight from the data, by Hammarling's method, and so
        keeps small singular values that X has already lost to rounding.

        Parameters
        ----------
        unknown : Unknown or str
            The unknown, or its name.

        Returns
        -------
        ndarray
            Z, with as many rows as X.

        Raises
        ------
        ModelError
            If the unknown was not declared ``psd``.

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> A, P = np.diag([-1.0, -2]), mq.Unknown((2, 2), psd=True)
        >>> sol = mq.solve(A @ P + P @ A.T + np.eye(2) == 0)
        >>> Z = sol.factor(P)
        >>> np.allclose(Z @ Z.T, sol[P])
        True
        """
        index = self._layout.index(unknown)
        if not self._spaces[index].psd:
            name = self._layout.names[index]
            raise ModelError(f"{name} is not semidefinite by declaration. Give it psd=True.")
        X = self._point[index]
        if isinstance(X, LowRank):
            return semidefinite_factor(X)
        Z = gramian_factor(self._system, X)
        return psd_factor(X, rcond=EPS) if Z is None else Z

    def gradient(self, weights: Mapping[Any, Any]) -> dict[Any, Array]:
        """The gradient of Σ Re⟨W, X⟩ with respect to every Parameter.

        If W is the gradient of a loss with respect to X, this is the gradient of that loss. It
        takes one certified adjoint solve, with the factors of this solve where it has any.

        Parameters
        ----------
        weights
            ``{X: W}``, with W in the shape of the unknown X. An unknown may be left out.

        Returns
        -------
        dict
            ``{parameter: G}``, so that a change D in the parameter changes the sum by Re⟨G, D⟩.
            G has the shape of the data, and is complex only if the data is.

        Raises
        ------
        GradientError
            If the answer is not unique or not attained, or strict complementarity fails at it. Also
            if the model has no Parameter, has a norm, or was solved exactly or in thin factors.

        Examples
        --------
        >>> import matrixeq as mq
        >>> a, x = mq.Parameter(()), mq.Unknown(())
        >>> float(mq.solve(a * x == 1, data={a: 2}).gradient({x: 1})[a])
        -0.25
        """
        return gradient(self, weights)

    def dual(self, constraint: Any) -> Any:
        """The multiplier of a constraint, in the shape and with the sign that cvxpy gives it.

        The Lagrangian is the minimised objective, plus ⟨Y, left - right⟩ for an equation, minus
        ⟨Y, larger side - smaller side⟩ for an inequality.

        Parameters
        ----------
        constraint
            One of the objects that were given in ``subject_to``.

        Returns
        -------
        ndarray or float
            For an inequality it is not negative, and for ``>>`` and ``<<`` it is semidefinite.

        Raises
        ------
        ModelError
            If the constraint is not one of the problem's.
        MethodError
            If the answer has no multipliers.

        Examples
        --------
        >>> import matrixeq as mq
        >>> x = mq.Unknown(())
        >>> floor = x >= 3
        >>> round(mq.Problem(mq.sum_squares(x), floor).solve().dual(floor), 6)
        6.0
        """
        return dual(self, constraint)

    def family(self) -> Any:
        """All the semidefinite minimisers of ‖A X B - D‖, parametrised by their free blocks.

        Returns
        -------
        Family
            Its ``shapes`` and ``blocks`` describe the free blocks G1, G2, G3 and Z, and
            ``member(...)`` builds the minimiser that has the given ones.

        Raises
        ------
        MethodError
            Unless ``liao-bai`` found this solution.

        Examples
        --------
        >>> import matrixeq as mq
        >>> K = mq.Unknown((2, 2), psd=True)
        >>> sol = mq.lstsq(K @ [1, 0] == [1, 0], method="liao-bai")
        >>> sol.family().member(G1=5.0).diagonal().round(6)
        array([1., 5.])
        """
        if self._family is None:
            raise MethodError(
                "Only a minimiser that method='liao-bai' found comes with its family of solutions."
            )
        return self._family

    def closed_loop_eigenvalues(self) -> Array:
        """For a Riccati equation, the eigenvalues of (A - B K, E), where K is the optimal gain.

        They are sorted by real part. For a ``low_rank`` unknown, the pencil is made dense.

        Returns
        -------
        ndarray of complex

        Raises
        ------
        MethodError
            If the model is not a Riccati equation, or the pencil does not fit in memory.

        Examples
        --------
        >>> import matrixeq as mq
        >>> X = mq.Unknown((1, 1))
        >>> mq.solve(X + X - X @ X + 3 == 0).closed_loop_eigenvalues().real.round(6)
        array([-2.])
        """
        raise MethodError("Only the solution of a Riccati equation has a closed loop.")

    def null_space(self) -> list[dict[Any, Array]]:
        """An orthonormal basis of the null space of a model without inequalities.

        The solutions are this one plus any combination of them. The combinations are complex if
        the model is linear over ℂ, and real if it conjugates or has a real or Hermitian unknown.

        Returns
        -------
        list of {unknown: array}
            It is empty if the solution is unique.

        Raises
        ------
        MethodError
            If the model has inequalities or is not linear, or its numerical rank is unclear.

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> A, X = np.diag([1.0, 2, 2]), mq.Unknown((3, 3))
        >>> len(mq.lstsq(A @ X - X @ A == np.zeros((3, 3))).null_space())
        5
        """
        if not (isinstance(self._system, System) and self._system.is_linear):
            raise MethodError(
                "Only a linear model without inequalities has a null space. Solve the fits and "
                "equations alone to get theirs."
            )
        settings = Settings(memory_limit=default_memory_limit(), is_repeated=True)
        directions = [] if self.unique else null_space(self._system, settings)
        return list(map(self._layout.dictionary, directions))

    def condition(self) -> float:
        """An estimate of the condition number of the fits and equations, in the 2-norm.

        Where there are many solutions, it is that of the one of least norm. Inequalities are not
        taken into account.

        Returns
        -------
        float
            An estimate κ ≥ 1. Errors in the data cost the answer about log₁₀ κ digits.

        Raises
        ------
        MethodError
            If the method has no estimate for a model of this size.

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> A, x = np.diag([1, 1e-3]), mq.Unknown(2)
        >>> round(mq.solve(A @ x == 1).condition())
        1000
        """
        with np.errstate(all="ignore"):
            estimate = self._solver.sharp_condition() if self._solver else None
        if estimate is None:
            raise MethodError(
                f"{self.method} has no condition estimate for a model this large. "
                "Solve the fits and equations without inequalities, by method='lsqr', to get one."
            )
        return max(float(estimate), 1.0)

    def plot(
        self,
        ax: Any = None,
        *,
        quantity: str | None = None,
        label: str | None = None,
        history: Any = None,
        **style: Any,
    ) -> Any:
        """Draw one quantity against the step, on a logarithmic scale.

        The quantity means the same for every method, so runs on one `ax` can be compared. A closed
        form gives one dot. Iterates are not stored: except for the residual of a model without
        inequalities, the method runs again to measure them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, new axes.
        quantity : {"residual", "error"}, optional
            The norm that `residual` reports, or ‖Xₖ - X‖ / ‖X‖ for this solution's X. The default
            is the residual, unless the model has neither a fit nor an equation.
        label : str, optional
            For the legend. By default, the method's name.
        history : list, optional
            Draw your own iteration instead. Each step is a number, which is drawn as it is, or an
            iterate, which is measured: ``{unknown: array}``, or an array if there is one unknown.
        **style
            For ``ax.plot``, such as ``color``, ``linestyle`` and ``marker``. By default each curve
            on the axes has its own colour, dashes and marker.

        Returns
        -------
        matplotlib.axes.Axes

        Raises
        ------
        ModelError
            If `ax` already shows the other quantity, or an iterate does not fit the model.

        Examples
        --------
        >>> import numpy as np, matrixeq as mq
        >>> from matplotlib.figure import Figure
        >>> A, X, ax = np.diag([1.0, 2]), mq.Unknown((2, 2)), Figure().subplots()
        >>> sol = mq.solve(A @ X + X @ A == 1, method="lsqr")
        >>> ax = sol.plot(ax, quantity="error", color="black")
        >>> mine = [sol[X] + 0.1**k for k in range(1, 9)]
        >>> len(sol.plot(ax, quantity="error", history=mine, label="mine").lines)
        2
        """
        quantity, first = chosen_quantity(self, quantity), 1
        if history is not None:
            curve, name = given_curve(self, quantity, history), "your iteration"
        elif curve := own_curve(self, quantity):
            name = self.method
        elif getattr(self.residual, "is_number", True):
            curve = [float(self.residual) if quantity == "residual" else 0.0]
            first = self.iterations
            name = f"{self.method} ({self.route})"
        else:
            raise MethodError("A formula has no residual to draw. Give its symbols values.")
        steps = range(first, first + len(curve))
        label = name if label is None else str(label)
        return plots.convergence(ax, QUANTITIES[quantity], label, steps, curve, style)

    def _report(self) -> Report:
        steps = f", {self.iterations} step{'s' * (self.iterations > 1)}" if self.iterations else ""
        how = f"by {self.method} ({self.route}{steps}) in {seconds_text(self.seconds)}"
        rows = [["objective", f"{self.objective:.10g}"]] if self._has_objective else []
        if self.status == "not_attained":
            rows.append(["infimum", f"{self.infimum:.10g}"])
        rows += [
            ["residual", f"{self.residual:.8g}" if self._has_objective else f"{self.residual:.1e}"],
            ["unique", {True: "yes", False: "no", None: "not known"}[self.unique]],
        ]
        rows += [["note", note] for note in self._layout.notes(self._spaces)]
        lines = list(map(Line, rows))
        verdict = ["certificate", self.certificate._summary()]
        lines.append(Line(verdict, "good" if self.certificate.ok else "bad"))
        lines += [Line(["passed over", f"{m}: {why}"]) for m, why in self._passed_over.items()]
        title = f"{self.status.replace('_', ' ').capitalize()} {how}"
        return Report(title, lines + self._cross_check_lines())

    def _cross_check_lines(self) -> list[Line]:
        if (check := self.cross_check) is None:
            return []
        tone: Tone = "faint" if check.agree is None else "good" if check.agree else "bad"
        return [Line(["cross-check", check._summary()], tone)]

    if not TYPE_CHECKING:  # A type checker would then accept any attribute.

        def __getattr__(self, name: str) -> NoReturn:
            hint = " An unknown's value is sol[X], and the optimal value is sol.objective."
            hint = hint if name in ("value", "x", "X") else ""
            raise AttributeError(f"A Solution has no attribute {name!r}.{hint}")

    def __getstate__(self) -> dict[str, Any]:
        # Factors are large, and compiled maps hold addresses that mean nothing elsewhere.
        solver = self.__dict__.get("_solver")
        known = solver and _KnownCondition(solver.condition)
        return {**self.__dict__, "_solver": known, "_factors": None, "_stated": None}

    def _pulled_back(self, weights: list[Array]) -> dict[Any, Array]:
        return of_convex_model(self, weights)

    def _values(self) -> dict[Any, Array]:
        return self._layout.dictionary(self._point)


def _in_factors(X: Array, is_semidefinite: bool) -> LowRank:
    """The value of a low_rank unknown that a dense method found."""
    if is_semidefinite:
        Z = psd_factor(X, rcond=EPS)
        return LowRank(Z, Z)
    U, s, Vh = svd(X)
    U, s, Vh = truncated((U, s, Vh), EPS * s.max(initial=0.0))
    return LowRank(U * s, Vh.conj().T)
