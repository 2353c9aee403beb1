"""Anderson acceleration of a fixed-point iteration, with a safeguard."""

from __future__ import annotations

import numpy as np

from .dense import Array, norm

#: Tikhonov regularisation of the normal equations, whose columns have unit length. It is well above
#: their rounding errors, and far below the angles between differences that still carry information.
_REGULARISATION = 1e-12

#: An extrapolation this many times longer than the plain step is rejected. It comes from rounding
#: errors, or from an iteration that has no fixed point.
_LONGEST_EXTRAPOLATION = 1e6


class Anderson:
    """Extrapolates x ← f(x) from its last few steps (Anderson, 1965; type II).

    The next point is Σ αᵢ f(xᵢ), where the real αᵢ sum to 1 and minimise ‖Σ αᵢ (f(xᵢ) - xᵢ)‖. If
    its residual is larger than the previous one, the plain step is taken instead. So for a
    non-expansive f the accepted residuals never grow.

    Parameters
    ----------
    memory
        How many steps to remember. Each costs two copies of the point.

    Examples
    --------
    >>> accelerator, x = Anderson(), np.zeros(2)
    >>> for _ in range(6):
    ...     x = accelerator.step(x, [0.99, 0.9] * x + 1)
    >>> x.round(6).tolist()
    [100.0, 10.0]
    """

    def __init__(self, memory: int = 10) -> None:
        self._memory = memory
        #: Rows of differences of images and of residuals, both divided by the latter's length.
        self._images = self._residuals = np.empty((memory, 0))
        self._gram = np.empty((memory, memory))
        self.reset()

    def reset(self) -> None:
        """Clear the history. Call this whenever the map changes."""
        self._count = 0
        self._last: tuple[Array, Array, float] | None = None
        self._is_extrapolated = False

    def step(self, point: Array, image: Array) -> Array:
        """The point to evaluate next, given the last one returned and its image.

        The arrays may be real or complex, of any one shape. They are not changed, but `image`
        is kept, and must not be changed before the next call.
        """
        flat = _real(image)
        residual = _real(image - point)
        length = norm(residual)
        last = self._last
        if last is not None and self._is_extrapolated and not length <= last[2]:
            self.reset()
            return last[0].view(image.dtype).reshape(image.shape)
        self._last, self._is_extrapolated = (flat, residual, length), False
        if last is None or not self._remember(flat - last[0], residual - last[1]):
            return image
        k = min(self._count, self._memory)
        gram = self._gram[:k, :k] + _REGULARISATION * np.eye(k)
        extrapolation = np.linalg.solve(gram, self._residuals[:k] @ residual) @ self._images[:k]
        if not norm(extrapolation) <= _LONGEST_EXTRAPOLATION * length:
            self._count = 0
            return image
        self._is_extrapolated = True
        return (flat - extrapolation).view(image.dtype).reshape(image.shape)

    def _remember(self, image_change: Array, residual_change: Array) -> bool:
        length = norm(residual_change)
        if not (self._memory and 0 < length < np.inf):
            return False
        if self._images.shape[1] != image_change.size:
            self._images, self._residuals = np.empty((2, self._memory, image_change.size))
        row = self._count % self._memory
        np.divide(image_change, length, out=self._images[row])
        np.divide(residual_change, length, out=self._residuals[row])
        self._count += 1
        k = min(self._count, self._memory)
        self._gram[row, :k] = self._gram[:k, row] = self._residuals[:k] @ self._residuals[row]
        return True


def _real(A: Array) -> Array:
    """The entries as one real vector, in which complex ones take two places."""
    return A.ravel().view(float)
