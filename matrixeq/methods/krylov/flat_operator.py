"""Some of a model's blocks as one linear map between real vectors, for the kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import TYPE_CHECKING

from ...ir.affine import Affine, Point
from ...ir.operator import Step
from ...ir.space import Space
from ...ir.system import System
from ...linalg.dense import Array, Flip, flattened, unflattened

if TYPE_CHECKING:  # The kernels import numba, so they wait until a map is wanted.
    from ...linalg.kernels.maps import LinearMap
    from ...linalg.kernels.tape import Recorder


class StackedMap:
    """The map `forward` and its adjoint `backward`.

    They are recorded on a tape, which the kernels run without Python, unless a coefficient is
    matrix-free.

    The backward map ends by projecting on the unknowns' structure, so a Krylov method that
    starts from zero never leaves it.
    """

    def __init__(self, system: System, blocks: Sequence[Affine] | None = None) -> None:
        self._system = system
        self._blocks = system.blocks if blocks is None else blocks
        self.dtype = complex if system.is_complex else float
        self._sources = list(accumulate((space.size for space in system.spaces), initial=0))
        self._targets = list(accumulate((block.size for block in self._blocks), initial=0))
        self.columns = (1 + system.is_complex) * self._sources[-1]
        self.rows = (1 + system.is_complex) * self._targets[-1]

    @cached_property
    def forward(self) -> LinearMap:
        """From the unknowns to the blocks' linear parts."""
        return self._map(self._record_forward, self._apply, (self.rows, self.columns))

    @cached_property
    def backward(self) -> LinearMap:
        """The adjoint of `forward`."""
        from ...linalg.kernels.maps import python_map

        backward = self._map(self._record_backward, self._adjoint, (self.columns, self.rows))
        if all(space.diagonal or not space.subspaces for space in self._system.spaces):
            return backward
        # A tape knows only symmetries and the diagonal.
        return backward.then(python_map(lambda x: self.vector(self.point(x)), 2 * (self.columns,)))

    @cached_property
    def projection(self) -> LinearMap:
        """From any unknowns to the nearest that have their structure."""
        return StackedMap(self._system, bare_unknowns(self._system)).backward

    def vector(self, arrays: Sequence[Array]) -> Array:
        """Unknowns, or values of the blocks, as a real vector."""
        return flattened(arrays).astype(self.dtype, copy=False).view(float)

    def right_side(self, blocks: Sequence[Affine]) -> Array:
        """b, for blocks that have this map's linear parts and so read A x - b."""
        return -self.vector([block.offset() for block in blocks])

    def sample(self, seed: int = 0) -> Array:
        """Gaussian unknowns that have their structure, as a real vector."""
        spaces = enumerate(self._system.spaces)
        return self.vector([space.random(1000 * seed + 7 + k) for k, space in spaces])

    def point(self, x: Array) -> list[Array]:
        """A real vector as the unknowns."""
        shapes = [space.shape for space in self._system.spaces]
        return self._system.project(unflattened(x.view(self.dtype), shapes))

    def images(self, y: Array) -> list[Array]:
        """A real vector as values of the blocks."""
        return unflattened(y.view(self.dtype), [block.shape for block in self._blocks])

    def image_of(self, point: Point) -> Array:
        """The blocks' linear parts at a point, as a real vector."""
        return self.vector([block.apply(point) for block in self._blocks])

    def _apply(self, x: Array) -> Array:
        return self.image_of(self.point(x))

    def _adjoint(self, y: Array) -> Array:
        return self.vector(self._system.adjoint(self._blocks, self.images(y)))

    def _map(
        self,
        record: Callable[[Recorder], None],
        function: Callable[[Array], Array],
        shape: tuple[int, int],
    ) -> LinearMap:
        from ...linalg.kernels import maps, tape

        terms = [term for block in self._blocks for term in block.terms]
        if not all(side.is_explicit for term in terms for side in term.coefficients):
            return maps.python_map(function, shape)
        record(recorder := tape.Recorder(self.dtype))
        return recorder.finish(shape)

    def _record_forward(self, tape: Recorder) -> None:
        for block, target in zip(self._blocks, self._targets, strict=False):
            for term in block.terms:
                shape = self._system.spaces[term.unknown].shape
                tape.load(self._sources[term.unknown], shape, term.flip)
                _record(tape, term.chain.steps())
                tape.add(target, term.scale, Flip())
            tape.close(target, block.shape)

    def _record_backward(self, tape: Recorder) -> None:
        from ...linalg.kernels.tape import DIAGONAL, MIRROR, REAL

        for block, target in zip(self._blocks, self._targets, strict=False):
            for term in block.terms:
                tape.load(target, block.shape, Flip())
                _record(tape, term.chain.steps(adjoint=True))
                tape.add(self._sources[term.unknown], term.scale.conjugate(), term.flip)
        for space, place in zip(self._system.spaces, self._sources, strict=False):
            tape.close(place, space.shape)
            demands = [
                (self.dtype is complex and not space.is_complex, REAL, ()),
                (space.diagonal, DIAGONAL, ()),
                (space.symmetric, MIRROR, (1, False)),
                (space.skew, MIRROR, (-1, False)),
                (space.hermitian, MIRROR, (1, True)),
            ]
            for is_demanded, part, operands in demands:
                if is_demanded:
                    tape.keep(part, place, space.shape, *operands)


def _record(tape: Recorder, steps: Sequence[Step]) -> None:
    for kind, operand in steps:
        if kind == "entrywise":
            tape.weight(operand)
        elif kind == "reshape":
            tape.reshape(operand)
        elif kind == "transpose":
            tape.transpose()
        else:
            tape.multiply(operand, on_left=kind == "left")


def bare_unknowns(system: System) -> list[Affine]:
    """Each unknown by itself."""
    return [Affine.unknown(k, s.shape) for k, s in enumerate(system.spaces)]


def unstructured(system: System) -> System:
    """The model over all matrices. If that has one solution, the model has it or has none."""
    spaces = tuple(Space(space.name, space.shape, system.is_complex) for space in system.spaces)
    return system if spaces == system.spaces else replace(system, spaces=spaces)
