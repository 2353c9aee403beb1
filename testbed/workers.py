"""What tests send to other processes, which must be importable there."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy.sparse.linalg import LinearOperator
from threadpoolctl import threadpool_info, threadpool_limits


def blas_threads():
    return max(
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    )


def allow_blas_threads(count=2):
    """Undo a limit of the environment's, from a thread that does not live on to own the new one."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(threadpool_limits, count).result()


class Recorder(LinearOperator):
    """The identity, which writes down when it is unpickled and how many threads BLAS then has."""

    def __init__(self, size, folder):
        super().__init__(float, (size, size))
        self.folder, self.parent, self.padding = Path(folder), os.getpid(), np.zeros(20_000)

    def __setstate__(self, state):
        # Only later versions of SciPy have state of their own to restore.
        getattr(super(), "__setstate__", self.__dict__.update)(state)
        self._note("arrivals", os.getpid())

    def _matmat(self, X):
        self._note("threads", blas_threads())
        return X

    def _adjoint(self):
        return self

    def _note(self, name, number):
        if os.getpid() != self.parent:
            with open(self.folder / name, "a") as notes:
                print(number, file=notes)

    def noted(self, name):
        return list(map(int, (self.folder / name).read_text().split()))


class EndsItsWorker:
    """A callback that, at the member whose answer is `fatal`, ends the process that it runs in.

    It does so once: the file `flag` then exists.
    """

    def __init__(self, fatal, flag):
        self.fatal, self.flag, self.parent = fatal, Path(flag), os.getpid()

    def __call__(self, step, values):
        (X,) = values.values()
        if np.allclose(X, self.fatal) and os.getpid() != self.parent and not self.flag.exists():
            self.flag.write_text(str(os.getpid()))
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


class LocalOperator(LinearOperator):
    """The identity, which only this process can unpickle, as if workers lacked its module."""

    def __init__(self, size):
        super().__init__(float, (size, size))
        self.parent = os.getpid()

    def __setstate__(self, state):
        getattr(super(), "__setstate__", self.__dict__.update)(state)
        if os.getpid() != self.parent:
            raise ModuleNotFoundError("No module named 'my_operators'")

    def _matmat(self, X):
        return X

    def _adjoint(self):
        return self
