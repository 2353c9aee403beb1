"""Aligning labels. Frames are permuted to an unknown's declared order, and the rest must agree.

Labels are compared as integer codes, in which -1 is a position without a label.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..errors import MatrixEqWarning, ModelError, warn
from ..linalg.dense import Array
from .axes import Axis, Placement
from .labels import is_default, keys, listed, taken


class _View(NamedTuple):
    """The label codes along a side, their placement, and the axis that they come from."""

    codes: Array
    placement: Placement
    source: Axis


class Alignment:
    """Sets the `order` of frames' axes, or raises. `axes` are in reading order."""

    def __init__(self, axes: Sequence[Axis], groups: Sequence[Sequence[Placement]]) -> None:
        self._rank = {axis: rank for rank, axis in enumerate(axes)}
        self._groups = groups
        self._groups_of: dict[Axis, list[int]] = defaultdict(list)
        for number, group in enumerate(groups):
            for placement in group:
                self._groups_of[placement.axis].append(number)
        self._vocabulary: dict[Hashable, int] = {}
        self._own: dict[Axis, Array] = {}
        #: For each axis, the codes that ``labels=`` fixes, and the axis that declared them.
        self._fixed: dict[Axis, tuple[Array, Axis]] = {}
        #: The labels that an unknown takes from the frames that it meets, by their source's codes.
        self._inferred: dict[Axis, dict[bytes, tuple[Array, Axis]]] = defaultdict(dict)
        self._declared = [axis for axis in axes if axis.role == "declared"]
        self._fixed = {axis: (self._codes(axis), axis) for axis in self._declared}
        if self._declared:
            self._propagate(self._fix)
            self._propagate(lambda group: self._fix(group) or self._reconcile(group))
        self._propagate(self._infer)
        self._check()

    def labels(self, placements: Sequence[Placement]) -> Any:
        """The labels along a side, or None. A default index is used only if there is no other."""
        views = [view for view in self._views(placements) if (view.codes >= 0).all()]
        if not views:
            return None
        codes, _, source = min(views, key=lambda v: (v.source.role == "frame", _is_default(v)))
        if source.order is None and np.array_equal(codes, self._codes(source)):
            return source.labels
        if not np.isin(codes, self._codes(source)).all():
            return self._decoded(codes)
        places = _places(codes, self._codes(source))
        return taken(source.labels, places if source.order is None else source.order[places])

    def _codes(self, axis: Axis) -> Array:
        if axis not in self._own:
            known = self._vocabulary
            codes = [known.setdefault(key, len(known)) for key in keys(axis.labels)]
            self._own[axis] = np.array(codes, dtype=int)
        return self._own[axis] if axis.order is None else self._own[axis][axis.order]

    def _decoded(self, codes: Array) -> tuple[Any, ...]:
        labels = list(self._vocabulary)
        return tuple(labels[code] for code in codes if code >= 0)

    def _propagate(self, step: Callable[[Sequence[Placement]], list[Axis]]) -> None:
        """Apply `step` to each group, and again wherever it changes an axis."""
        waiting = dict.fromkeys(reversed(range(len(self._groups))))
        while waiting:
            group = [t for t in self._groups[waiting.popitem()[0]] if not t.is_scattered]
            for axis in step(group):
                waiting.update(dict.fromkeys(self._groups_of[axis]))

    def _fix(self, group: Sequence[Placement]) -> list[Axis]:
        """Pass declared labels on to the other axes of a group."""
        fixed = [
            (placement, *self._fixed[placement.axis])
            for placement in group
            if placement.axis in self._fixed
        ]
        views = _merged(
            [_View(placement.read(codes), placement, by) for placement, codes, by in fixed]
        )
        changed = []
        for placement in group if views else ():
            if placement.axis.role == "unknown":
                offers = [view for view in views if placement.shares_labels_with(view.placement)]
            elif placement.axis.role == "frame":
                own = placement.read(self._codes(placement.axis))
                offers = [view for view in views if _is_equal(own, view.codes)]
                offers += [view for view in views if _is_permutation(own, view.codes, unique=True)]
            else:
                continue
            if offers and self._impose(placement, offers[0]):
                changed.append(placement.axis)
        return changed

    def _reconcile(self, group: Sequence[Placement]) -> list[Axis]:
        """Align frames that disagree where no unknown is, as the rows of A and b in A x = b can.

        They take the order of a declared axis that has all their labels.
        """
        frames = [] if _agrees(group) else [t for t in group if t.axis.role == "frame"]
        for first, second in combinations(_distinct(self._views(frames)), 2):
            if first.placement.is_full and _is_permutation(first.codes, second.codes, unique=True):
                for axis in self._declared:
                    codes = self._codes(axis)[np.isin(self._codes(axis), first.codes)]
                    if len(codes) == len(first.codes):
                        view = _View(codes, first.placement, axis)
                        return [first.placement.axis] if self._impose(first.placement, view) else []
        return []

    def _impose(self, placement: Placement, view: _View) -> bool:
        """Fix more of an axis's labels, unless they conflict with those fixed. True if it did."""
        axis = placement.axis
        old = self._fixed[axis][0] if axis in self._fixed else np.full(axis.size, -1)
        new = _written(old, placement, view.codes)
        if np.array_equal(old, new) or not _is_equal(old, new):
            return False
        self._fixed[axis] = new, view.source
        if axis.role == "frame" and not _is_equal(own := self._codes(axis), new):
            moved = np.flatnonzero((new >= 0) & (new != own))
            order = np.arange(axis.size) if axis.order is None else axis.order
            order[moved] = order[moved[_places(new[moved], own[moved])]]
            axis.order = order
        return True

    def _infer(self, group: Sequence[Placement]) -> list[Axis]:
        """Give the unknowns without ``labels=`` those of the frames that they meet."""
        unknowns = [placement for placement in group if placement.axis.role == "unknown"]
        changed = []
        for view in _distinct(self._views(group)) if unknowns else ():
            key = self._codes(view.source).tobytes()
            for placement in unknowns:
                known, is_frame = (
                    self._inferred[placement.axis],
                    view.placement.axis.role == "frame",
                )
                if key not in known and (is_frame or placement.shares_labels_with(view.placement)):
                    codes = _written(np.full(placement.axis.size, -1), placement, view.codes)
                    if (codes >= 0).any():
                        known[key] = codes, view.source
                        changed.append(placement.axis)
        return changed

    def _labellings(self, axis: Axis) -> list[tuple[Array, Axis]]:
        if axis.role != "unknown":
            return [(self._codes(axis), axis)]
        return [*filter(None, [self._fixed.get(axis)]), *self._inferred[axis].values()]

    def _views(self, placements: Sequence[Placement]) -> list[_View]:
        views = [
            _View(placement.read(codes), placement, source)
            for placement in placements
            if not placement.is_scattered
            for codes, source in self._labellings(placement.axis)
        ]
        return _merged(views)

    def _check(self) -> None:
        for axis in self._rank:
            cuts = (cut[cut >= 0] for cut in axis.cuts)
            if axis.order is not None and any(set(axis.order[cut]) != set(cut) for cut in cuts):
                source, order = self._fixed[axis][1], listed(taken(axis.labels, axis.order))
                raise ModelError(
                    f"{axis.name} is indexed by position, but its {axis.word} are in another order "
                    f"than {source}. Say which order is meant: index "
                    f"{axis.name}.reindex({axis.attribute}={order})."
                )
        conflicts = [
            pair for group in self._groups if not _agrees(group) for pair in self._conflicts(group)
        ]
        if conflicts:
            # A conflict within a slice also appears on partly labelled sides, where reindexing
            # would not mend it. So conflicts between fully labelled sides are reported first.
            full = [pair for pair in conflicts if all((view.codes >= 0).all() for view in pair)]
            raise self._order_error([self._kept_and_reindexed(*pair) for pair in full or conflicts])

    def _conflicts(self, group: Sequence[Placement]) -> Iterator[tuple[_View, _View]]:
        views = self._views(group)

        def agrees(view: _View, other: _View) -> bool:
            """Whether it equals any placement of the other's axis. x + x[::-1] has two of them."""
            siblings = (v for v in views if v.placement.axis is other.placement.axis)
            siblings = (v for v in siblings if v.source is other.source)
            return any(_is_equal(v.codes, view.codes) for v in siblings)

        for first, second in combinations(_distinct(views), 2):
            has_frame = "frame" in (first.placement.axis.role, second.placement.axis.role)
            is_meant = not (has_frame or first.placement.shares_labels_with(second.placement))
            if is_meant or agrees(first, second) or agrees(second, first):
                continue
            if _is_permutation(first.codes, second.codes):
                yield first, second
            elif has_frame and not (_is_default(first) or _is_default(second)):
                self._check_overlap(first, second)
        # The same index into axes that are in different orders picks different labels.
        alike: dict[Any, dict[Axis, Placement]] = defaultdict(dict)
        for placement in (placement for placement in group if placement.is_cut):
            alike[placement.axis.size, placement.positions.tobytes()][placement.axis] = placement
        for placements in (placements for placements in alike.values() if len(placements) > 1):
            wholes = self._views([axis.whole for axis in placements])
            for first, second in combinations(_distinct(wholes), 2):
                picked = [
                    placements[view.placement.axis].read(view.codes) for view in (first, second)
                ]
                if _is_permutation(first.codes, second.codes) and not _is_equal(*picked):
                    yield first, second

    def _check_overlap(self, first: _View, second: _View) -> None:
        """Raise or warn if labels are only partly shared. A shift of dates or numbers is a lag."""
        if first.placement.axis.role == "frame":
            first, second = second, first
        ours, theirs = first.codes[first.codes >= 0], second.codes[second.codes >= 0]
        is_shared, is_known = np.isin(ours, theirs), np.isin(theirs, ours)
        facts = f"{first.source}, {self._text(ours)}, meet {second.source}, {self._text(theirs)}"
        remedy = f"To pair them by position, give {second.source.name}.to_numpy()."
        if first.placement.axis.role == "declared" and is_shared.any():
            raise ModelError(
                f"Cannot align {second.source.name}: {facts}, which are only partly the same. "
                f"Use {second.source.name}.reindex({second.source.attribute}={self._text(ours)}), "
                f"and fill its gaps or give them the weight zero. {remedy}"
            )
        is_shift = np.array_equal(ours[is_shared], theirs[is_known])
        are_names = any(isinstance(label, str) for label in self._decoded(ours[is_shared][:1]))
        is_moved = not _is_equal(
            np.where(np.isin(first.codes, theirs), first.codes, -1), second.codes
        )
        if is_moved and (are_names or not is_shift):
            message = f"Paired by position: {facts}, which have some labels at different positions."
            warn(MatrixEqWarning(f"{message} Use reindex to align them. {remedy}"))

    def _kept_and_reindexed(self, first: _View, second: _View) -> tuple[_View, _View]:
        """The view to keep, and the one to reindex."""
        is_plain = all(np.array_equal(v.codes, self._codes(v.source)) for v in (first, second))

        def blame(view: _View) -> tuple[bool, bool, bool, int]:
            is_here = (
                not is_plain and view.placement.axis.role == "frame" and not view.placement.is_cut
            )
            is_whole = len(view.codes) == view.source.size
            return view.source.role == "frame", is_whole, is_here, self._rank[view.source]

        return (first, second) if blame(first) <= blame(second) else (second, first)

    def _order_error(self, conflicts: list[tuple[_View, _View]]) -> ModelError:
        conflicts.sort(key=lambda pair: [self._rank[view.source] for view in pair])
        kept, moved = conflicts[0]
        name, codes = moved.source.name, moved.codes[moved.codes >= 0]
        facts = (
            f"The same labels meet in different orders: {kept.source} are {self._text(kept.codes)} "
            f"and {moved.source} are {self._text(moved.codes)}."
        )
        if moved.source.role != "frame":
            return ModelError(f"{facts} Give the unknowns their labels in one order.")
        by_position = f"To pair them by position, give {name}.to_numpy()."
        if len(np.unique(codes)) < len(codes):
            return ModelError(
                f"{facts} Labels that repeat cannot be aligned: make them unique and reindex, or "
                f"sort both with sort_index(). {by_position}"
            )
        targets: dict[str, str] = {}
        for kept, other in conflicts:
            if other.source.name == name:
                source, target = kept.source, self._text(kept.codes)
                if source.role == "frame" and source.order is None and source.name.isidentifier():
                    is_whole = np.array_equal(kept.codes, self._codes(source))
                    target = f"{source.name}.{source.attribute}" if is_whole else target
                targets.setdefault(other.source.attribute, target)
        arguments = ", ".join(f"{key}={targets[key]}" for key in sorted(targets, reverse=True))
        part = " on the part that you take, in pandas" * moved.placement.is_cut
        declare = "" if self._declared else ", or give the unknown labels= to have frames aligned"
        return ModelError(f"{facts} Use {name}.reindex({arguments}){part}{declare}. {by_position}")

    def _text(self, codes: Array) -> str:
        return listed(self._decoded(codes))


def _agrees(group: Sequence[Placement]) -> bool:
    """Whether the group is frames with one index. The long index of a tall fit needs no codes."""
    return all(
        placement.axis.role == "frame"
        and placement is placement.axis.whole
        and placement.axis.order is None
        and (placement is group[0] or placement.axis.labels.equals(group[0].axis.labels))
        for placement in group
    )


def _merged(views: list[_View]) -> list[_View]:
    """The views, with those of a block matrix's bands joined end to end."""
    merged: list[_View] = []
    for view in views:
        for k, other in enumerate(merged if (view.codes < 0).any() else ()):
            is_alike = (view.placement.axis.role == "frame") == (
                other.placement.axis.role == "frame"
            )
            if is_alike and not ((view.codes >= 0) & (other.codes >= 0)).any():
                merged[k] = other._replace(codes=np.maximum(view.codes, other.codes))
                break
        else:
            merged.append(view)
    return merged


def _distinct(views: list[_View]) -> list[_View]:
    """One view of each order, for frames and for unknowns."""
    found: dict[Any, _View] = {}
    for view in views:
        found.setdefault((view.placement.axis.role, view.codes.tobytes()), view)
    return list(found.values())


def _written(codes: Array, placement: Placement, along: Array) -> Array:
    """An axis's codes, with those `along` a side written where its placement says."""
    codes, is_known = codes.copy(), (placement.positions >= 0) & (along >= 0)
    codes[placement.positions[is_known]] = along[is_known]
    return codes


def _is_equal(first: Array, second: Array) -> bool:
    return bool(((first == second) | (first < 0) | (second < 0)).all())


def _is_permutation(first: Array, second: Array, unique: bool = False) -> bool:
    """Whether the positions that both label have the same labels, in another order."""
    is_known = (first >= 0) & (second >= 0)
    ours, theirs = np.sort(first[is_known]), np.sort(second[is_known])
    is_same = np.array_equal(ours, theirs) and not _is_equal(first, second)
    return is_same and not (unique and (ours[1:] == ours[:-1]).any())


def _places(codes: Array, among: Array) -> Array:
    order = np.argsort(among)
    return order[np.searchsorted(among, codes, sorter=order)]


def _is_default(view: _View) -> bool:
    return view.source.role == "frame" and is_default(view.source.labels)
