import gc
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

PUBLIC_DATA = Path(__file__).parents[2] / "shared" / "data"


def pytest_configure(config):
    """Workers share the cores, so each gets one BLAS thread. Tests of threads ask for more."""
    if config.getoption("numprocesses", None):
        for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
            os.environ.setdefault(name, "1")


def pytest_collection_finish():
    """The modules and the tests live to the end, so the garbage collector need not visit them."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def public_path():
    def path(name):
        if not (PUBLIC_DATA / name).exists():
            pytest.skip(f"{name} is not distributed with matrixeq, and is not in {PUBLIC_DATA}")
        return PUBLIC_DATA / name

    return path


@pytest.fixture
def public_data(public_path):
    return lambda name: scipy.io.loadmat(public_path(name), spmatrix=False)
