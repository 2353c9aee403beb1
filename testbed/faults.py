"""Deliberately broken methods."""

from dataclasses import replace

import numpy as np

from matrixeq.methods import registry


def _crash(X):
    raise np.linalg.LinAlgError("no convergence")


FAULTS = {
    "transposed": lambda X: X.T,
    "slightly off": lambda X: X * (1 + 1e-5),
    "zero": np.zeros_like,
    "not a number": lambda X: X * np.nan,
    "huge": lambda X: X + 1e15,
    "crash": _crash,
}


def broken(monkeypatch, name, fault):
    """Make the named method spoil every answer that it offers."""
    spoil = FAULTS.get(fault, fault)

    def spoiled(method):
        def prepare(system, settings):
            solver = method.prepare(system, settings)
            answers = solver.answers
            solver.answers = lambda *arguments: (
                replace(answer, point=[spoil(X) for X in answer.point])
                for answer in answers(*arguments)
            )
            return solver

        return replace(method, prepare=prepare) if method.name == name else method

    monkeypatch.setattr(registry, "METHODS", list(map(spoiled, registry.METHODS)))
