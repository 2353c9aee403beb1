"""The recorded runs of each topic, from which `benchmarks.publish` writes the manual's figures."""

import json
import os
import platform
import re
from collections.abc import Sequence
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import matrixeq

from .harness import Row

FILE = Path(__file__).with_name("results.json")

_LIBRARIES = ["numpy", "scipy", "numba", "cvxpy", "slycot", "pymor"]


def machine() -> str:
    """The processor, and the versions of what is measured."""
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    installed = {package.name.lower(): package.version for package in distributions()}
    versions = [f"{name} {installed[name]}" for name in _LIBRARIES if name in installed]
    return (
        f"{os.cpu_count()} cores of {named[1] if named else platform.machine()}; matrixeq "
        f"{matrixeq.__version__}, Python {platform.python_version()}, {', '.join(versions)}"
    )


def load() -> dict[str, Any]:
    """For each topic, its ``machine`` and its ``runs``. A run is a list of rows' fields."""
    return json.loads(FILE.read_text(encoding="utf-8")) if FILE.exists() else {}


def save(topic: str, rows: Sequence[Row], append: bool) -> None:
    """Runs are only added to those of the same machine and versions."""
    topics, here = load(), machine()
    earlier = topics.get(topic, {})
    runs = earlier["runs"] if append and earlier.get("machine") == here else []
    run = [[*row.cells, row.gain and round(row.gain, 3)] for row in rows]
    write(topics | {topic: {"machine": here, "runs": [*runs, run]}})


def write(topics: dict[str, Any]) -> None:
    text = json.dumps(topics, ensure_ascii=False, indent=1, sort_keys=True)
    # One row a line, so that a change can be read.
    text = re.sub(r"\n {5}|\n {4}(?=\])", " ", text)
    FILE.write_text(text + "\n", encoding="utf-8")
