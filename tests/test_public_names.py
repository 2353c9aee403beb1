"""The public names and signatures are a contract, so each change to them must be deliberate.

After one, ``python -m tests.test_public_names`` rewrites the record.
"""

import inspect
from pathlib import Path

import numpy as np

import matrixeq as mq
from matrixeq.api.backends.differentiable import Differentiable

RECORD = Path(__file__).with_name("public_names.txt")

#: Users call these classes. Only the library makes instances of the others.
CONSTRUCTED = {"LowRank", "Parameter", "Problem", "Unknown"}


def signature(function):
    """Names, kinds and defaults. Annotations are no part of the contract."""
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(plain))


def members(owner, label):
    """The public attributes of a class or an instance, but for those of Python's own bases."""
    inherited = {*dir(Warning), *dir(tuple)}
    for name in dir(owner):
        if not name.startswith("_") and name not in inherited:
            member = inspect.getattr_static(owner, name)
            yield f"{label}.{name}" + (signature(member) if inspect.isfunction(member) else "")


def results():
    """One of each kind of result."""
    X, C = mq.Unknown((2, 2)), mq.Parameter((2, 2))
    problem, data = mq.Problem(subject_to=np.tri(2) @ X == C), {C: np.eye(2)}
    solution, plan = problem.solve(data), problem.plan(data)
    check = problem.cross_check(data, methods=["svd", "kronecker"])
    batch = problem.solve_many({C: np.ones((2, 2, 2))}, method="svd")
    yield from (solution, solution.certificate, solution.certificate.checks[0], check, batch)
    yield from (plan, plan.candidates[0], mq.list_methods()[0], mq.gsvd(np.eye(2), np.eye(2)))
    yield from (check.rows[0], problem.compile(C, X), Differentiable(problem.compile(C, X)))
    yield mq.norm(X)


def surface():
    lines = {f"method={method.name!r}, on the route {method.route}" for method in mq.list_methods()}
    for name in mq.__all__:
        item = getattr(mq, name)
        is_called = inspect.isfunction(item) or name in CONSTRUCTED
        lines.add(name + (signature(item) if is_called else ""))
        if inspect.isclass(item):
            lines.update(members(item, name))
            bases = [base.__name__ for base in item.__mro__[1:-1]]
            is_error = issubclass(item, Exception)
            lines.update(f"{name} is a {base}" for base in bases if is_error or base in mq.__all__)
    for result in results():
        lines.update(members(result, type(result).__name__))
    return sorted(lines)


def test_the_public_names_and_signatures_are_those_on_record():
    found, recorded = set(surface()), set(RECORD.read_text(encoding="utf-8").splitlines())
    assert not recorded - found, "These are gone or changed, which breaks users' programs."
    assert not found - recorded, "To record these, run python -m tests.test_public_names."


if __name__ == "__main__":
    RECORD.write_text("\n".join(surface()) + "\n", encoding="utf-8")
