"""Matrix inequalities from control and from SDPLIB, beside cvxpy with Clarabel and with SCS.

SCS is held to our tolerance, and stopped after `SCS_SECONDS`.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import matrixeq as mq
from matrixeq.text.formats import bytes_text
from testbed import matrix_inequalities as lmi

from .harness import PUBLIC_DATA, Row, Timing, faster, in_new_process, row, timed

SCS_SECONDS = 10

Build = Callable[[Any], Any]


def by_cvxpy(build: Build, **options: Any) -> Any:
    problem = build(lmi.THEIRS)
    problem.solve(**options)
    return problem


def measured(call: Callable[[], Any]) -> Timing:
    """A long call is timed once."""
    first = timed(call, repeats=1, warm=False)
    return first if first.seconds > 1.5 else timed(call, repeats=3, warm=first.seconds < 0.2)


def control_rows(task: str, build: Build, target: float) -> Iterator[Row]:
    ours = measured(lambda: build(lmi.OURS).solve())
    theirs = measured(partial(by_cvxpy, build, solver="CLARABEL"))
    estimate = Timing(build(lmi.OURS).plan().candidates[0].seconds, None)
    apart = abs(theirs.result.value / ours.result.objective - 1)
    yield faster(task, ours, "Clarabel", theirs, target, f"{apart:.0e} apart; planned {estimate}")
    if "n = 30" in task:
        options = {"eps": 1e-7, "time_limit_secs": SCS_SECONDS}
        theirs = measured(partial(by_cvxpy, build, solver="SCS", **options))
        apart = abs(theirs.result.value / ours.result.objective - 1)
        yield faster(task, ours, "SCS", theirs, note=f"{apart:.0e} apart")


def largest_row() -> Row:
    program = """
from benchmarks.harness import peak_resident_bytes
from testbed.matrix_inequalities import OURS, bounded_real, damped_chain
sol = bounded_real(OURS, *damped_chain(100)).solve()
print(sol.seconds, peak_resident_bytes(), sol.certificate.error)
"""
    seconds, memory, error = map(float, in_new_process(program).split())
    result = f"{bytes_text(memory)}; certificate {error:.0e}"
    task = "Bounded real lemma, lightly damped, n = 100"
    return row(task, Timing(seconds, None), "", result, "under 1 GB", memory < 1e9)


def sdplib_rows() -> Iterator[Row]:
    gains = []
    for name in lmi.SDPLIB_OPTIMA:
        data = lmi.read_sdpa(PUBLIC_DATA / "sdplib" / f"{name}.dat-s")
        for form, sign in ((lmi.inequality_form, 1), (lmi.standard_form, -1)):
            build = partial(form, c=data[0], stacks=data[1])
            ours = measured(lambda build=build: build(lmi.OURS).solve())
            plugin = measured(partial(by_cvxpy, build, method="matrixeq", strict=True))
            theirs = measured(partial(clarabel_or_nan, build))
            values = [sign * v for v in (ours.result.objective, plugin.result.value, theirs.result)]
            note = f"{values[0]:.8g}, and {values[2]:.8g} by Clarabel; plugin {plugin}"
            note += "" if all(lmi.agrees(v, name) for v in values[:2]) else "; not as published"
            gains.append(theirs.seconds / ours.seconds)
            task = f"SDPLIB {name}, {form.__name__.replace('_', ' ')}"
            yield faster(task, ours, "Clarabel", theirs, 0.5, note)
    mean = math.prod(gains) ** (1 / len(gains))
    yield row(
        "SDPLIB, geometric mean", "", "Clarabel", f"{mean:.1f}× as fast", "1×", mean > 1, mean
    )


def clarabel_or_nan(build: Build) -> float:
    import cvxpy as cp

    try:
        return by_cvxpy(build, solver="CLARABEL").value
    except cp.SolverError:
        return math.nan


def rows() -> Iterator[Row]:
    mq.register_cvxpy()
    warnings.simplefilter("ignore")  # Several of SDPLIB's infima are not attained.
    for n, target in ((10, 1), (30, 5), (60, 10)):
        for kind, plant in (("random", lmi.random_plant), ("lightly damped", lmi.damped_chain)):
            build = partial(lmi.bounded_real, **dict(zip("ABC", plant(n), strict=True)))
            yield from control_rows(f"Bounded real lemma, {kind}, n = {n}", build, target)
    yield largest_row()
    A, B, _ = lmi.random_plant(30)
    yield from control_rows("Regulator, n = 30", partial(lmi.regulator, A=A, B=B), 5)
    common = partial(lmi.common_lyapunov, n=30)
    yield from control_rows("Common Lyapunov function of 8 plants, n = 30", common, 5)
    yield from control_rows("State feedback, n = 30", partial(lmi.state_feedback, A=A, B=B), 5)
    if (PUBLIC_DATA / "sdplib").exists():
        yield from sdplib_rows()
