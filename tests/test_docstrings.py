"""The reference is made from the docstrings, so their examples must be there, and must run."""

import doctest
import inspect

import pytest

import matrixeq as mq

CLASSES = [mq.Expression, mq.Problem, mq.Solution, mq.CrossCheck, mq.LowRank]
PUBLIC = {name: getattr(mq, name) for name in mq.__all__ if not name.endswith(("Error", "Warning"))}
PUBLIC |= {
    f"{owner.__name__}.{name}": member
    for owner in CLASSES
    for name, member in vars(owner).items()
    if inspect.isfunction(member) and not name.startswith("_")
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_call_has_an_example_that_runs(name):
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    report = []
    failed, attempted = doctest.DocTestRunner().run(test, out=report.append)
    assert attempted and not failed, "".join(report)


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_a_public_call_describes_each_argument(name):
    lines = inspect.getdoc(PUBLIC[name]).splitlines()
    described = {word.lstrip("*") for line in lines for word in line.split(" :")[0].split(", ")}
    assert set(inspect.signature(PUBLIC[name]).parameters) - {"self"} <= described


@pytest.mark.parametrize("call", [mq.solve, mq.lstsq])
def test_the_one_line_calls_show_the_options_of_a_problem(call):
    options = list(inspect.signature(mq.Problem.solve).parameters)[1:]
    assert list(inspect.signature(call).parameters)[-len(options) :] == options
