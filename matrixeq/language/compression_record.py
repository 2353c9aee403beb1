"""Replacing tall blocks by their QR compressions, with a check and a record of each."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..certify.isometry import distortion
from ..ir.affine import Affine
from ..ir.system import Compression, System
from ..reductions.qr_compression import reduced
from ..text.formats import shape_text

#: With an objective, an equation's multipliers are of use only for its stated rows. So it is
#: compressed only if it has at least this many entries.
_AFFORDABLE_EQUATION = 1_000_000

#: A plan lists at most this many compressions, to stay short.
_SHOWN = 3


class CompressionRecord:
    """The compressions of one model."""

    def __init__(self) -> None:
        self._presolve_checks: list[tuple[str, float]] = []
        self._summaries: list[str] = []
        self._extent = 0

    def noted(self, stated: Affine, small: Affine, error: float, means: str) -> Affine:
        """Record that `small` replaces `stated`, with the error and the method. Returns it."""
        sizes = f"from {shape_text(stated.shape)} to {shape_text(small.shape)}"
        self._summaries.append(f"{stated.label} {sizes} by {means}")
        self._presolve_checks.append((f"the reduction of {stated.label}", error))
        self._extent = max(self._extent, *stated.shape)
        return small

    def applied(self, system: System, memory_limit: float) -> System:
        """The model with its tall fits and equations compressed, and with the record attached."""
        stated = None if self._presolve_checks else system
        least = _AFFORDABLE_EQUATION if system.has_objective else 0
        fits = tuple(self._small(fit, memory_limit) for fit in system.fits)
        equations = tuple(
            self._small(block, memory_limit) if block.size >= least else block
            for block in system.equations
        )
        if not self._presolve_checks:
            return system
        summary = "; ".join(self._summaries[:_SHOWN]) + "; …" * (len(self._summaries) > _SHOWN)
        return replace(
            system,
            fits=fits,
            equations=equations,
            presolve_checks=tuple(self._presolve_checks),
            compression=Compression(summary, self._extent, stated),
        )

    def _small(self, block: Affine, memory_limit: float) -> Affine:
        with np.errstate(all="ignore"):  # The check fails whatever is not finite.
            small = reduced(block, memory_limit)
            return self.noted(block, small, distortion(block, small), "QR") if small else block
