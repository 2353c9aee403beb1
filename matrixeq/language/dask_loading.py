"""Computing the Dask arrays that cannot be read chunk by chunk."""

from __future__ import annotations

from collections.abc import Iterable

from ..linalg.dense import Array
from .dask_arrays import Deferred
from .inputs import checked_array
from .lowering_memory import MemoryBudget


class Loaded:
    """The Dask arrays of one model that have been computed whole."""

    def __init__(self, budget: MemoryBudget) -> None:
        self._budget = budget
        self._arrays: dict[str, Array] = {}

    def __contains__(self, source: Deferred) -> bool:
        return source.array.name in self._arrays

    def __getitem__(self, source: Deferred) -> Array:
        self.add([source])
        return self._arrays[source.array.name]

    def add(self, sources: Iterable[Deferred]) -> None:
        """Compute arrays, together so that they share their work, unless they do not fit."""
        wanted = {source.array.name: source for source in sources if source not in self}
        if not wanted:
            return
        import dask

        held = sum(array.nbytes for array in self._arrays.values())
        for source in wanted.values():
            held += source.size * source.dtype.itemsize
            # The chunks, the array that joins them and its checked copy are all held at once.
            self._budget.require(
                source.shape,
                f"{source.operand}, a Dask array that has to be computed,",
                "Only the tall A and B of a fit A @ X - B are read chunk by chunk.",
                copies=3 * held / (8 * source.size or 1),
            )
        values = dask.compute(*(source.array for source in wanted.values()))
        for (name, source), value in zip(wanted.items(), values, strict=True):
            self._arrays[name] = checked_array(value, source.operand)
