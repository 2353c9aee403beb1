"""The problems that are given to cvxpy in turn, until an answer passes its certificate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from ....ir.affine import Point
from ....ir.answer import Answer
from ....ir.conic_models import pinned, recession_directions, steepest_direction
from ....ir.feasible_point import refined_point
from ....ir.magnitudes import capped_sizes, data_size, violation
from ....ir.system import System
from ....ir.uniqueness import conic_uniqueness, injectivity
from ....ir.weak_directions import has_unclear_rank
from ....linalg.deadline import OutOfTime, check_deadline
from ....linalg.dense import joint_norm
from ....linalg.tolerances import CONIC_TOL
from ...monitor import Monitor
from ...protocol import LinearSolver, MethodFailed, Settings, Solver
from ..floors import inside_cones
from ..infimum import approach
from ..polish import polished
from .programme import Programme, expected_sizes
from .solver_costs import solver_estimates

#: Up to this many unknowns, singular values cost little beside a conic solver.
_SMALL = 700

#: An answer this many times larger than the data suggests may be near an unattained infimum.
_HUGE = 20.0

#: The multiples of that size at which a solution is sought, if none was found nearer.
_FAR_MULTIPLES = (1.0, 1e4, 1e8, 1e11)

#: Finding out whether an infimum is attained takes four solves, each of which may take this long.
_ANALYSIS_SECONDS = 60.0


def _accuracy(system: System, settings: Settings) -> float:
    """The solver's tolerance. It is far below ours, since solvers use weaker measures of error."""
    return min(settings.tol or system.default_tol, CONIC_TOL) * 1e-3


class QuadraticSolver(LinearSolver):
    """For models without inequalities, where the answer must also be the one of least norm."""

    squares_condition = True

    def __init__(self, system: System, settings: Settings) -> None:
        self._solver = next(iter(solver_estimates(system, settings)))
        self._accuracy = _accuracy(system, settings)
        known = injectivity(system, _SMALL)
        self.unique, self.condition = known.injective, known.condition

    def solve(self, system: System, monitor: Monitor) -> Answer:
        def run(model: System, aim: Callable[[Programme], Programme]) -> Answer | str:
            return aim(Programme(model, expected_sizes(model))).solve(
                self._solver, self._accuracy, monitor
            )

        model = system.normalised
        aim = Programme.minimise_objective if model.has_objective else Programme.minimise_norm
        answer = run(model, aim)
        if isinstance(answer, str) or (
            monitor.seconds_left > 0 and _is_inconsistent(model, answer)
        ):
            # Move the right sides into the range, so that only the objective can be at fault.
            fitted = System(model.spaces, fits=model.equations)
            nearest = _found(run(fitted, Programme.minimise_objective))
            model = replace(model, equations=pinned(model.equations, nearest.point))
            answer = run(model, aim)
            if isinstance(answer, str):
                ray = (
                    run(recession_directions(model), Programme.minimise_norm) if model.cost else ""
                )
                # The multipliers of `nearest` belong to another model.
                direction = None if isinstance(ray, str) else ray.point
                return replace(nearest, multipliers=None, ray=direction)
        if model.has_objective and not self.unique:
            optimal = System(model.spaces, equations=pinned(model.blocks, answer.point))
            least = run(optimal, Programme.minimise_norm)
            answer = replace(answer, point=_found(least).point)
        # Refinement goes on from an inexact answer, so only the user's limits end the run.
        return replace(answer, converged=monitor.may_go_on)


def _is_inconsistent(model: System, answer: Answer) -> bool:
    residual = joint_norm(block.value(answer.point) for block in model.equations)
    return residual > 1e3 * model.rounding * joint_norm(answer.point) and not answer.converged


class ConicSolver(Solver):
    """For models with cones or inequalities."""

    def __init__(self, system: System, settings: Settings) -> None:
        self._solvers = list(solver_estimates(system, settings))
        self._accuracy = _accuracy(system, settings)
        self._tol = settings.tol or system.default_tol
        known = injectivity(system, _SMALL)
        self._injective, self._condition = known.injective, known.condition
        # It stops at a small gradient, and the error in X is that times the square.
        self.condition = known.condition and known.condition ** (2 if system.fits else 1)
        interior = solver_estimates(system, replace(settings, options={})).get("CLARABEL")
        is_affordable = interior is not None and interior.seconds < _ANALYSIS_SECONDS
        self._may_miss_infimum = system.has_objective and not known.injective and is_affordable

    def answers(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        failure, offered = MethodFailed("its solver found no point"), False
        #: A point with the limit of the fitted values, if the infimum is known to be unattained.
        self._limit: Point | None = None
        self._relaxed_optimum: tuple[System, Answer] | None = None
        self._is_analysed = not self._may_miss_infimum
        for solver in self._solvers:
            try:
                for answer in self._in_time(system, solver, monitor):
                    point = inside_cones(system, answer.point)
                    self.unique = conic_uniqueness(system, self._injective, point)
                    offered |= answer.farkas is None
                    infimum = None if self._limit is None else system.objective(self._limit)
                    answer = replace(
                        answer, limit=self._limit, relaxed_optimum=self._relaxed_optimum
                    )
                    yield replace(answer, point=point, infimum=infimum)
                    # Where the rank is unclear, asking again could bring no certificate.
                    if not monitor.may_go_on or has_unclear_rank(system.normalised):
                        return
            except MethodFailed as error:
                failure = error
        if not offered:
            raise failure

    def sharp_condition(self) -> float | None:
        return self._condition

    def _in_time(self, system: System, solver: str, monitor: Monitor) -> Iterator[Answer]:
        """The attempts, or the solver's first point if time runs out while that is examined."""
        self._first: Answer | None = None
        try:
            yield from self._attempts(system, solver, monitor)
        except OutOfTime:
            if first := self._first:
                # A huge point may pass its certificate on the way to an infimum, or to feasibility.
                is_huge = _is_huge(first.point, expected_sizes(system.normalised))
                yield replace(first, caveat=check_deadline if is_huge else None)
            raise

    def _attempts(self, system: System, solver: str, monitor: Monitor) -> Iterator[Answer]:
        """An optimum, then one after rescaling, a proof that there is none, and a distant one."""

        def run(programme: Programme) -> Answer | None:
            check_deadline()
            return _if_found(programme.solve(solver, self._accuracy, monitor))

        def and_polished(answer: Answer | None) -> Iterator[Answer]:
            if answer and model.has_objective and (better := polished(model, answer)):
                yield better
            yield from [answer] if answer else []

        model = system.normalised
        if model.fits and not (model.cost or data_size(model)):
            yield Answer(model.zeros())  # With no data, a solver's noise would have no scale.
        sizes = expected_sizes(model)
        answer, programme = None, Programme(model, sizes).minimise_objective()
        with suppress(MethodFailed):  # A solver often breaks down where there is no solution.
            answer = self._first = run(programme)
        # The solver's own Farkas certificate is interior to the set of them, and so refines best.
        if not answer:
            yield Answer(model.zeros(), converged=False, farkas=programme.multipliers())
        if answer:
            if _is_huge(answer.point, sizes):
                if _is_infeasible_at_data_scale(model, answer.point, self._tol):
                    with suppress(MethodFailed):
                        yield _without_point(self._least_violation(model, solver, monitor), model)
            yield from self._along_level_direction(system, monitor)
            # Where the origin is optimal, a solver's noise has no scale to be small against.
            is_tiny = joint_norm(answer.point) <= 1e-4 * max(sizes)
            origin = replace(answer, point=model.zeros())
            if is_tiny and _is_origin_as_good(model, answer.point):
                yield replace(polished(model, origin) or origin, point=origin.point)
            yield from and_polished(answer)
            if is_tiny:
                yield origin
            sizes, misfit = expected_sizes(model, answer.point), model.residual(answer.point)
            yield from and_polished(run(Programme(model, sizes).minimise_objective(misfit)))
            if model.fits and not model.cost:
                yield from and_polished(run(Programme(model, sizes).minimise_residual()))
        # A huge bound that stands for infinity may have set the scale far too large.
        if 0 < _HUGE * max(firm := capped_sizes(model)) < max(expected_sizes(model)):
            with suppress(MethodFailed):
                near = Programme(model, [size or max(firm) for size in firm])
                yield from and_polished(run(near.minimise_objective()))
        # No optimum passed its certificate: perhaps there is none.
        nearest, ray = self._least_violation(model, solver, monitor), None
        # Where constraints can be approached but not met, a huge point can pass for feasible.
        is_huge = _is_huge(nearest.point, expected_sizes(replace(model, fits=(), cost=())))
        yield _without_point(nearest, model) if is_huge else nearest
        check_deadline()  # The solver may have been stopped short of a proof.
        if model.cost:
            steepest = steepest_direction(model)
            found = run(Programme(steepest, expected_sizes(steepest)).minimise_objective())
            ray = inside_cones(steepest, found.point) if found else None
        yield replace(nearest, farkas=None, ray=ray)
        # Or perhaps it lies so far away that the solver took the model for one with none.
        for multiple in _FAR_MULTIPLES if solver == "CLARABEL" else ():
            with suppress(MethodFailed):
                enlarged = [multiple * size for size in sizes]
                far = run(Programme(model, enlarged).minimise_objective())
                if far and not model.has_objective:
                    far = Answer(refined_point(model, far.point))
                yield from and_polished(far)

    def _least_violation(self, model: System, solver: str, monitor: Monitor) -> Answer:
        """The point that comes nearest the constraints, with evidence of any conflict."""
        check_deadline()
        feasibility = replace(model, fits=(), cost=())
        sizes = expected_sizes(feasibility)
        elastic = Programme(feasibility, sizes, elastic=True)
        nearest = _found(elastic.minimise_slack().solve(solver, self._accuracy, monitor))
        return Answer(nearest.point, converged=False, farkas=nearest.multipliers)

    def _along_level_direction(self, system: System, monitor: Monitor) -> Iterator[Answer]:
        """Once only: find out whether the infimum is attained, and offer points near it."""

        def solve(model: System) -> Answer | None:
            check_deadline()
            programme = Programme(model, expected_sizes(model))
            if model.fits and not model.cost:
                programme.minimise_residual()
            elif model.has_objective:
                programme.minimise_objective()
            with suppress(MethodFailed):
                if model.is_linear and not model.has_objective:
                    return QuadraticSolver(model, Settings()).solve(model, monitor)
                return _if_found(programme.solve("CLARABEL", self._accuracy, monitor))
            return None

        if self._is_analysed:
            return
        self._is_analysed = True
        found = approach(system.normalised, solve)
        check_deadline()  # A conclusion from a solver that was stopped early is not valid.
        if found:
            self._limit = None if found.is_attained else found.limit.point
            self._relaxed_optimum = found.limit.relaxed_optimum
            yield from found.answers(self._tol)


def _without_point(evidence: Answer, model: System) -> Answer:
    return replace(evidence, point=model.zeros())


def _is_huge(point: Point, sizes: list[float]) -> bool:
    return joint_norm(point) > _HUGE * max(sizes)


def _is_origin_as_good(model: System, point: Point) -> bool:
    """Whether no constant forces X away from zero, and the point does no better than zero."""
    if not model.has_objective or data_size(model):
        return False
    return model.objective(model.zeros()) <= model.objective(point)


def _is_infeasible_at_data_scale(model: System, point: Point, tol: float) -> bool:
    """Whether the violation is large relative to the data, however small relative to the point."""
    point, wanted = inside_cones(model, point), data_size(replace(model, fits=()))
    return 0 < tol * wanted / 100 < violation(model, point)


def _if_found(answer: Answer | str) -> Answer | None:
    return None if isinstance(answer, str) else answer


def _found(answer: Answer | str) -> Answer:
    if isinstance(answer, str):
        raise MethodFailed(f"its solver reported {answer!r} on a problem that has a solution")
    return answer
