"""Cross-checking a QR compression, by giving cvxpy the uncompressed model."""

from __future__ import annotations

from dataclasses import replace

from ..methods.protocol import Settings, working_memory
from .candidate import Candidate

#: cvxpy holds a matrix of rows × unknowns several times over, and factors it slowly.
_AFFORDABLE_ENTRIES = 3e6
_AFFORDABLE_SECONDS = 10.0


def uncompressed(candidate: Candidate, settings: Settings) -> Candidate:
    """The candidate as a cross-check runs it: cvxpy on the model from before QR compression."""
    system = candidate._stated
    stated = system.compression.stated if system.compression else None
    if stated is None or system.strict or candidate.route != "convex":
        return candidate
    stated = replace(stated, rcond=system.rcond)
    if stated.rows * stated.dimension <= _AFFORDABLE_ENTRIES:
        estimate = candidate._method.estimate(stated, settings)
        if not isinstance(estimate, str) and estimate.seconds <= _AFFORDABLE_SECONDS:
            if estimate.memory + working_memory(stated) <= settings.memory_limit:
                return replace(candidate, _stated=stated)
    return candidate
