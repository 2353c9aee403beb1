"""What a failed check means in the model's own units: how much is violated, and where."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..ir.affine import Point
from ..ir.system import System
from ..linalg.cones import least_eigenvalue
from ..linalg.dense import Array, norm
from .certificate import Certificate

#: For each unknown or constraint with labelled axes, a function from a position to its label.
EntryNames = Mapping[str, Callable[[Sequence[int]], str]]


def explained(
    certificate: Certificate, system: System, point: Point, entries: EntryNames
) -> Certificate:
    """The same verdicts, with a `violation` and a `detail` on each structure and constraint."""
    if not all(isinstance(X, np.ndarray) and np.isfinite(X).all() for X in point):
        return certificate
    found: dict[str, list[tuple[float, str]]] = {}
    with np.errstate(all="ignore"):
        for name, violation, detail in _violations(system, point, entries):
            found.setdefault(name, []).append((violation, detail))
    checks = []
    for check in certificate.checks:
        if found.get(check.name):  # Constraints that print alike come in the same order.
            violation, detail = found[check.name].pop(0)
            check = replace(check, violation=violation, detail="" if check.ok else detail)
        checks.append(check)
    return replace(certificate, checks=tuple(checks))


def _violations(
    system: System, point: Point, entries: EntryNames
) -> Iterator[tuple[str, float, str]]:
    def at(part: str) -> Callable[[Array], str]:
        return lambda D: entries.get(part, str)(_largest(D))

    for space, X in zip(system.spaces, point, strict=True):
        name = f"{space.name} being {space.structure or 'real'}"
        yield (
            name,
            *_difference(
                "its distance from such a matrix is", X - space.project(X), at(space.name)
            ),
        )
        if space.psd:
            yield f"{space.name} being semidefinite", *_deficit(X)
    stated = system.compression.stated if system.compression else system
    for block in (stated or system).equations:
        size, detail = _difference("the sides differ by", block.value(point), at(block.label))
        # A reduced equation has the norm of the stated one, but not its entries.
        yield block.label, size, detail if stated else f"the sides differ by {size:.3g} in norm"
    for block in system.inequalities:
        yield block.label, *_shortfall(block.value(point).real, at(block.label))
    for block in system.cones:
        yield block.label, *_deficit(block.value(point))
    for bound in system.bounds:
        yield bound.limit.label, *_shortfall(np.array([[bound.slack(point)]]), str)


def _difference(subject: str, D: Array, at: Callable[[Array], str]) -> tuple[float, str]:
    size = norm(D)
    if D.size <= 1:
        return size, f"{subject} {size:.3g}"
    return size, f"{subject} {size:.3g} in norm, and {np.abs(D).max():.3g} at {at(D)}"


def _shortfall(slack: Array, at: Callable[[Array], str]) -> tuple[float, str]:
    broken = np.minimum(slack, 0)
    worst = float(np.abs(broken).max(initial=0.0))
    if slack.size <= 1:
        return worst, f"it is broken by {worst:.3g}"
    count = f"{np.count_nonzero(broken)} of {slack.size} entries"
    return worst, f"it is broken in {count}, by {worst:.3g} at {at(broken)}"


def _deficit(M: Array) -> tuple[float, str]:
    least = least_eigenvalue(M) if np.isfinite(M).all() else -np.inf
    return max(0.0, -least), f"the least eigenvalue is {least:.3g}"


def _largest(D: Array) -> list[int]:
    row, column = divmod(int(np.argmax(np.abs(D))), D.shape[1])
    return [row] if D.shape[1] == 1 else [row, column]
