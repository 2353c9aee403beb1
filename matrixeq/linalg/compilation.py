"""What the rest of the package must know of compilation, without importing numba."""

from __future__ import annotations

from numpy.linalg import LinAlgError


class NotCompiled(LinAlgError):
    """A kernel cannot run. Like a failed factorisation, it leaves the model to other methods."""
