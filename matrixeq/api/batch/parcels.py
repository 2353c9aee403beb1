"""Values on their way to a worker.

What an executor fails to unpickle ends a pool's process, or leaves a Dask client waiting for ever.
So the executor carries only bytes, and the task unpickles them, where a failure is just an error.
"""

from __future__ import annotations

import pickle
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from ...errors import ModelError


class Shipment:
    """A pickled value, or for a worker in this process the value itself.

    Dask does not look inside one for tasks and collections.
    """

    def __init__(self, packed: bytes | None, content: Any = None) -> None:
        self._packed, self._content, self._opening = packed, content, threading.Lock()

    @staticmethod
    def of(content: Any, executor: Any) -> Shipment:
        """Packed as the executor would pack it."""
        if isinstance(executor, ThreadPoolExecutor):
            return Shipment(None, content)
        is_pool, pickler = isinstance(executor, ProcessPoolExecutor), pickle
        if not is_pool:  # Workers of other kinds do not import the user's script.
            with suppress(ImportError):
                import cloudpickle

                pickler = cloudpickle
        try:
            return Shipment(pickler.dumps(content, pickle.HIGHEST_PROTOCOL))
        except Exception as error:  # A user's own __reduce__ may raise anything.
            if not (is_pool or type(executor).__module__.startswith("distributed.")):
                return Shipment(None, content)  # It may have a better pickler, or need none.
            raise ModelError(
                f"The model, its data or an option cannot be sent to another process: {error}. "
                "Define its functions at the top level of a module, or use a ThreadPoolExecutor."
            ) from None

    @property
    def size(self) -> int:
        """The bytes that are sent; 0 if nothing was pickled."""
        return len(self._packed or b"")

    def __reduce__(self) -> tuple[Any, ...]:
        return Shipment, (self._packed, None if self._packed else self._content)

    def open(self) -> Any:
        """The value, which is unpickled only once."""
        with self._opening:
            if self._content is None and self._packed:
                self._content = _unpickled(self._packed)
        return self._content


def _unpickled(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except Exception as error:
        raise ModelError(
            "A worker could not unpickle the model, its data or an option "
            f"({type(error).__name__}: {error}). Install the module that defines it on the "
            "workers, in the same version as here, or use a ThreadPoolExecutor."
        ) from None
