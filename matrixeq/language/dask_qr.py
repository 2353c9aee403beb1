"""QR compression of fits to Dask arrays, in one pass over their chunks.

Let the leftmost factors of a block's terms be the tall matrices [A B ⋯] = Q R. Replacing each by
its columns of R multiplies the block by Qᴴ, which preserves its norm. Each chunk of rows gives a
triangular factor, and Dask's tall-skinny QR (Benson, Gleich and Demmel) combines those.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from ..certify.isometry import triangle_distortion
from ..ir.affine import Affine
from ..ir.coefficient import Coefficient, Factor, LazySum, total
from ..ir.term import Term
from ..linalg.dense import Array, norm, ratio
from ..linalg.tall import triangle
from ..linalg.threads import one_blas_thread
from .dask_arrays import Deferred, Uncomputed
from .inputs import checked_chunk
from .lowering_memory import MemoryBudget

#: Dask's QR stacks this many triangular factors at a time: few enough that the stack is small, and
#: enough that the tree of tasks is shallow.
_FAN_IN = 16


class Stream(NamedTuple):
    """A block, transposed if need be so that it is tall, and its distinct leftmost factors."""

    block: Affine
    is_transposed: bool
    heads: dict[Hashable, Factor]

    @property
    def width(self) -> int:
        """The number of columns of all those matrices."""
        return sum(head.shape[1] for head in self.heads.values())


def deferred_in(block: Affine) -> list[Deferred]:
    """The uncomputed arrays that a block uses."""
    sides = [side for term in block.terms for side in term.coefficients]
    return [source for M in [*sides, block.constant] if M for source in _deferred_in(M)]


def _deferred_in(M: Coefficient) -> Iterator[Deferred]:
    for factor in M.factors:
        if isinstance(factor, Uncomputed):
            yield factor.source
        elif isinstance(factor, LazySum):
            yield from (source for part in factor.parts for source in _deferred_in(part))


def stream_of(block: Affine) -> Stream | None:
    """How the block can be reduced, if every term and the constant begin with a tall matrix."""
    if not block.terms or any(term.chain.last.weight is not None for term in block.terms):
        return None
    is_transposed = block.shape[0] < block.shape[1]
    block = block.transpose() if is_transposed else block
    outermost = [term.chain.last.left for term in block.terms] + [block.constant]
    found = [head for M in outermost if M for head in _heads(M)]
    if not all(head is not None and min(head.shape) for head in found):
        return None
    stream = Stream(block, is_transposed, {_key(head): head for head in found})
    is_deferred = any(isinstance(head, Uncomputed) for head in found)
    return stream if is_deferred and 2 * stream.width <= block.shape[0] else None


def left_over(stream: Stream) -> list[Deferred]:
    """The uncomputed arrays that are not leftmost factors, such as a small right factor."""
    return deferred_in(_on_triangle(stream, np.zeros((0, stream.width))))


def streamed(streams: Sequence[Stream], budget: MemoryBudget) -> list[tuple[Affine, float]]:
    """Each compressed block, with the error of its compression. No chunk is computed twice."""
    import dask

    graphs = [_graph(stream, budget) for stream in streams]
    with one_blas_thread():  # Dask already runs a chunk on each core.
        computed = dask.compute(*graphs)
    results = []
    for stream, (R, records) in zip(streams, computed, strict=True):
        # Each chunk has checked its own triangle; the columns' norms show that all were joined.
        lengths = [norm(column) for column in records[0::2].T]
        pairs = zip(R.T, lengths, strict=True)
        drifts = [ratio(abs(norm(column) - length), length) for column, length in pairs]
        error = float(np.max([*drifts, *records[1::2, 0].real]))
        results.append((_on_triangle(stream, R), error))
    return results


def _heads(M: Coefficient) -> Iterator[Factor | None]:
    """The first factor of each addend; None for one that cannot be cut into rows."""
    head = M.factors[0] if M.factors else None
    if isinstance(head, LazySum):
        yield from (inner for part in head.parts for inner in _heads(part))
    else:
        is_opaque = isinstance(head, LinearOperator) and not isinstance(head, Uncomputed)
        yield None if is_opaque else head


def _key(head: Factor) -> Hashable:
    if isinstance(head, Uncomputed):
        return head.source.array.name, head.transposed, head.conjugated
    return id(head)


def _on_triangle(stream: Stream, R: Array) -> Affine:
    ends = np.cumsum([head.shape[1] for head in stream.heads.values()])
    columns = dict(zip(stream.heads, np.split(R, ends[:-1], axis=1), strict=True))

    def small(M: Coefficient) -> Coefficient:
        head = M.factors[0]
        if isinstance(head, LazySum):
            first = total(map(small, head.parts))
        else:
            first = Coefficient.of(columns[_key(head)].copy())
        return first @ Coefficient((head.shape[1], M.shape[1]), M.factors[1:], M.scale)

    def small_term(term: Term) -> Term:
        last = term.chain.last
        return term.between(small(last.left), last.right)

    block = stream.block
    terms, constant = tuple(map(small_term, block.terms)), block.constant and small(block.constant)
    block = Affine((len(R), block.shape[1]), terms, constant, block.label)
    return block.transpose() if stream.is_transposed else block


class _Origin(NamedTuple):
    """How to read a chunk: what its array is called, and what was done to that."""

    operand: str
    axes: int
    transposed: bool
    conjugated: bool


def _graph(stream: Stream, budget: MemoryBudget) -> tuple[Any, Any]:
    """Dask arrays for R, and for two rows a chunk: its columns' norms, and its triangle's error."""
    import dask.array as da

    heads, width = list(stream.heads.values()), stream.width
    lazy = {k: _as_matrix(head) for k, head in enumerate(heads) if isinstance(head, Uncomputed)}
    heights = _row_chunks([array.chunks[0] for array in lazy.values()], width)
    budget.require(
        (max(heights), width),
        f"one chunk of rows in {stream.block.label}",
        "Give its Dask arrays chunks of fewer rows.",
    )
    arrays, origins = [], []
    for k, head in enumerate(heads):
        if k in lazy:
            arrays.append(lazy[k].rechunk((heights, -1)))
            source = head.source
            origins.append(
                _Origin(source.operand, len(source.shape), head.transposed, head.conjugated)
            )
        else:
            entries = head.tocsr() if sp.issparse(head) else head
            arrays.append(da.from_array(entries, (heights, -1), name=False, asarray=False))
            origins.append(_Origin("the data", 2, False, False))
    starts = da.from_array(np.cumsum([0, *heights[:-1]])[:, None], 1, name=False)
    dtype = np.result_type(float, *(head.dtype for head in heads))
    packed = da.blockwise(
        partial(_reduce_chunk, origins),
        "ij",
        *(argument for array in [starts, *arrays] for argument in (array, "ij")),
        adjust_chunks={"i": width + 2, "j": width},
        align_arrays=False,
        meta=np.empty((0, 0), dtype),
    )
    triangles = packed.map_blocks(lambda M: M[:-2], chunks=(width, width), meta=packed._meta)
    records = packed.map_blocks(lambda M: M[-2:].copy(), chunks=(2, width), meta=packed._meta)
    return da.linalg.tsqr(triangles.rechunk((_FAN_IN * width, -1)))[1], records


def _as_matrix(head: Uncomputed) -> Any:
    array = head.source.array
    array = array if array.ndim == 2 else array[:, None]
    return array.T if head.transposed else array


def _row_chunks(chunkings: list[tuple[int, ...]], width: int) -> tuple[int, ...]:
    """The heights of the arrays' finest chunking, with chunks shorter than `width` merged."""
    heights = [0]
    for height in min(chunkings, key=max):
        if heights[-1] < width:
            heights[-1] += height
        elif height:
            heights.append(height)
    return tuple(heights)


def _reduce_chunk(origins: list[_Origin], start: Array, *chunks: Any) -> Array:
    parts = []
    for (operand, axes, transposed, conjugated), chunk in zip(origins, chunks, strict=True):
        offset = [0, start.item()] if transposed else [start.item(), 0]
        chunk = checked_chunk(chunk.T if transposed else chunk, operand, offset[:axes])
        chunk = chunk.T if transposed else chunk
        parts.append(chunk.conj() if conjugated else chunk)
    R = triangle(parts)
    with np.errstate(all="ignore"):  # Lowering reports an overflow, with the part that it is in.
        lengths, error = triangle_distortion(parts, R)
    return np.vstack([R, lengths, np.full(len(R), error)])
