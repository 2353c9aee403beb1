"""What was checked about an answer, and how each check came out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from ..display.report import Line, Report, Reported


@dataclass(frozen=True)
class Check:
    """One relative measure of error, and the most that it may be.

    Attributes
    ----------
    violation
        From `Problem.verify`, for a constraint or a structure: the amount in the model's units.
        That is the norm of an equation's residual, the worst entry of an inequality, or how far
        the least eigenvalue lies below zero.
    detail
        The same in words, with the place, if the check fails.
    """

    name: str
    error: float
    limit: float
    violation: float | None = None
    detail: str = ""

    @property
    def ok(self) -> bool:
        """Whether the error is within its limit. NaN is not."""
        return bool(self.error <= self.limit)

    def __str__(self) -> str:
        return f"{self.name} is off by {self.error:.1e} relatively (limit {self.limit:.0e})"


@dataclass(frozen=True, repr=False)
class Certificate(Reported):
    """The verdict on an answer, reached from the model and the answer alone.

    Attributes
    ----------
    checks
        Each with a ``name``, a relative ``error``, its ``limit`` and ``ok``.
    tol
        The tolerance that was asked for.
    objective
        From `Problem.verify`, where there is an objective: its value at the answer.

    Examples
    --------
    >>> import numpy as np, matrixeq as mq
    >>> A, X = np.diag([1.0, 2]), mq.Unknown((2, 2))
    >>> certificate = mq.Problem(subject_to=A @ X == A).verify({X: 1.001 * np.eye(2)})
    >>> certificate.ok, len(certificate.failures), f"{certificate.error:.0e}"
    (False, 1, '1e-03')
    """

    checks: tuple[Check, ...]
    tol: float
    objective: float | None = None
    #: The least objective, or a function that finds it. A caller that reads only `ok` then triggers
    #: no solve.
    _best: float | Callable[[], float | None] | None = field(default=None, compare=False)
    #: The solution's `residual`, where the checks have found it already.
    _residual: float | None = field(default=None, compare=False)

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return all(check.ok for check in self.checks)

    @property
    def error(self) -> float:
        """The largest relative error. It is at most `tol` exactly when the answer is `ok`."""
        return max((check.error for check in self.checks), default=0.0)

    @property
    def failures(self) -> tuple[Check, ...]:
        """The checks that did not pass, worst first."""
        failed = (check for check in self.checks if not check.ok)
        return tuple(sorted(failed, key=lambda check: -check.error))

    @cached_property
    def best_objective(self) -> float | None:
        """The least value of the objective, to the tolerance; None if none could be certified.

        For an answer that failed, reading it for the first time may solve the problem.
        """
        return self._best() if callable(self._best) else self._best

    @property
    def gap(self) -> float | None:
        """`objective` minus `best_objective`. It can be negative only at an infeasible point."""
        if self.objective is None or self.best_objective is None:
            return None
        return self.objective - self.best_objective

    def __bool__(self) -> bool:
        return self.ok

    def _summary(self) -> str:
        if self.ok:
            return f"certified, error {self.error:.0e} within {self.tol:g}"
        return f"not certified: {self.failures[0]}"

    def _standing(self) -> str:
        """How the objective compares with the best; empty if there is none."""
        if self.objective is None:
            return ""
        value = f"the objective is {self.objective:.10g}"
        if self.ok:
            return f"{value}, which is the best to within the tolerance"
        if (gap := self.gap) is None:
            return f"{value}, and no certified optimum was found to compare it with"
        side = "above" if gap >= 0 else "below"
        return f"{value}, which is {abs(gap):.3g} {side} the best, {self.best_objective:.10g}"

    def _report(self) -> Report:
        lines = [
            Line(["ok", f"{c.error:.1e}", c.name], "good")
            if c.ok
            else Line(["FAILS", f"{c.error:.1e}", c.name + (c.detail and f": {c.detail}")], "bad")
            for c in self.checks
        ]
        notes = [f"T{standing[1:]}."] if (standing := self._standing()) else []
        return Report(f"Certificate: {self._summary()}", lines, ["", "error", "check"], notes)
