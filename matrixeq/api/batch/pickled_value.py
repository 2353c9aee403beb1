"""Pickling the values that are sent to a worker.

If an executor fails to unpickle a task, a pool's process dies, or a Dask client waits for ever. So
the executor carries only bytes, and the task unpickles them, where a failure is an ordinary error.
"""

from __future__ import annotations

import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from ...errors import ModelError


class PickledValue:
    """A pickled value, or for a worker in this process the value itself.

    Dask does not look inside one for tasks and collections.
    """

    def __init__(self, pickled: bytes | None, content: Any = None) -> None:
        self._pickled, self._content, self._lock = pickled, content, threading.Lock()

    @staticmethod
    def of(content: Any, executor: Any) -> PickledValue:
        """Pickled as the executor would pickle it."""
        if isinstance(executor, ThreadPoolExecutor):
            return PickledValue(None, content)
        is_pool, pickler = isinstance(executor, ProcessPoolExecutor), pickle
        if not is_pool:  # Workers of other kinds do not import the user's script.
            with suppress(ImportError):
                import cloudpickle

                pickler = cloudpickle
        try:
            return PickledValue(pickler.dumps(content, pickle.HIGHEST_PROTOCOL))
        except Exception as error:  # A user's own __reduce__ may raise anything.
            if not (is_pool or type(executor).__module__.startswith("distributed.")):
                return PickledValue(None, content)  # It may have a better pickler, or need none.
            raise ModelError(
                f"The model, its data or an option cannot be sent to another process: {error}. "
                "Define its functions at the top level of a module, or use a ThreadPoolExecutor."
            ) from None

    @property
    def size(self) -> int:
        """The bytes that are sent; 0 if nothing was pickled."""
        return len(self._pickled or b"")

    def __reduce__(self) -> tuple[Any, ...]:
        return PickledValue, (self._pickled, None if self._pickled else self._content)

    def value(self) -> Any:
        """The value, which is unpickled only once."""
        with self._lock:
            if self._content is None and self._pickled:
                self._content = _unpickled(self._pickled)
        return self._content


def _unpickled(pickled: bytes) -> Any:
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise ModelError(
            "A worker could not unpickle the model, its data or an option "
            f"({type(error).__name__}: {error}). Install the module that defines it on the "
            "workers, in the same version as here, or use a ThreadPoolExecutor."
        ) from None
