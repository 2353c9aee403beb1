"""Solving one model by several methods, and comparing what the model determines."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from ..errors import CrossCheckWarning, warn
from ..ir.affine import Point
from ..ir.riccati_equation import Model, RiccatiEquation
from ..methods.monitor import Controls
from ..methods.protocol import Settings
from ..methods.riccati.maximal_solution import RICCATI_CVXPY
from ..text.formats import seconds_text
from .attempt import Attempt
from .candidate import Declined, considered
from .comparison import Comparison
from .cross_check_report import CrossCheck, Row
from .driver import run
from .method_names import methods_named
from .ranking import ON_REQUEST, Ranking
from .uncompressed import uncompressed
from .verification import tightest_first

#: Unless it is named, a method is skipped if its estimate exceeds both this many seconds and this
#: multiple of the first method's time. A check should cost about as much as a few solves.
_LONG_SECONDS = 30.0
_LONG_MULTIPLE = 10.0


def cross_check(
    system: Model,
    settings: Settings,
    names: Sequence[str] | None = None,
    candidate: Point | None = None,
    done: Sequence[Attempt] = (),
    deadline: float = math.inf,
) -> CrossCheck:
    """Run the named methods, or all that are affordable, beside the attempts already `done`."""
    settings = replace(settings, options={})
    for tried in [settings] if candidate is None else tightest_first(system, settings):
        attempts, skipped = _attempts(system, tried, names, done, deadline)
        if any(result.is_certified for result in attempts):
            break
    comparison = Comparison(system, settings, attempts)
    rows, certificate = [comparison.of_attempt(result) for result in attempts], None
    if candidate is not None:
        row, certificate = comparison.of_candidate(candidate)
        rows.append(row)
    verdicts = {row.verdict for row in rows}
    agree = False if "disagrees" in verdicts else True if "agrees" in verdicts else None
    check = CrossCheck((*rows, *skipped), agree, certificate)
    if agree is False:
        warn(
            CrossCheckWarning(f"The cross-check failed: {check._summary()}. Print it for details.")
        )
    return check


def _attempts(
    system: Model,
    settings: Settings,
    names: Sequence[str] | None,
    done: Sequence[Attempt],
    deadline: float,
) -> tuple[list[Attempt], list[Row]]:
    """The attempts, with the certified ones of `done` first, and a row for each method skipped."""
    ranking = Ranking(system, settings)
    candidates = list(ranking)
    attempts, skipped = sorted(done, key=lambda earlier: not earlier.is_certified), []
    if names is None:
        methods = [entry._method for entry in candidates]
        oversized = [name for name, offer in ranking.declined.items() if offer.memory is not None]
        methods += [m for m in methods_named(None, system) if m.name in oversized]
        methods += [RICCATI_CVXPY] * isinstance(system, RiccatiEquation)
    else:
        methods = [method for name in names for method in methods_named(name, system)]
    for name, method in {method.name: method for method in methods}.items():
        if any(earlier.candidate.method == name for earlier in done):
            continue
        is_wanted = name in (names or ()) or not method.is_on_request or method.route == "convex"
        entry = considered(method, system, settings) if is_wanted else Declined(ON_REQUEST)
        # What has been measured is a better guide than the estimate.
        first = max(candidates[0].seconds, attempts[0].seconds if attempts else 0.0)
        time_budget = max(_LONG_SECONDS, _LONG_MULTIPLE * first) if names is None else math.inf
        if isinstance(entry, Declined):
            note = entry.reason
        elif entry.seconds > time_budget:
            note = f"it would take {seconds_text(entry.seconds)}; name it to run it"
        elif time.perf_counter() >= deadline:
            note = "time_limit= had passed"
        else:
            # An iteration can take far longer than its estimate, and must not hold up the rest.
            limit = min(deadline, time.perf_counter() + (2 * time_budget if attempts else math.inf))
            attempts.append(run(uncompressed(entry, settings), settings, Controls(deadline=limit)))
            continue
        skipped.append(Row(name, method.route, "skipped", note=note))
    return attempts, skipped
