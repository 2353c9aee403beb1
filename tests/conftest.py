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
