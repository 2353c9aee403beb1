"""Compiled problems in JAX and PyTorch, judged by each framework's own gradient checker."""

import pickle

import numpy as np
import pytest

import matrixeq as mq
from matrixeq import GradientError
from matrixeq.api.backends.differentiable import Differentiable


def compiled(backend):
    A, t = mq.Parameter((2, 2), "A"), mq.Parameter((), "t")
    X, y = mq.Unknown((2, 2), hermitian=True), mq.Unknown(2)
    constraints = [X == A @ X @ A.H + np.eye(2), y == t * X[0]]
    return mq.Problem(subject_to=constraints).compile([A, t], [X, y], backend=backend)


def data(rng, is_complex, *batch):
    A = rng.standard_normal((2, *batch, 2, 2)) / 4
    return A[0] + 1j * A[1] if is_complex else A[0]


#: Functions of (A, B, t, X), whose gradients compiled code finds by itself.
SMALL = {
    "lyapunov": lambda A, B, t, X: A @ X + X @ A.H - 4 * X + B @ B.H / t,
    "weights": lambda A, B, t, X: (
        t * X - A * (X @ A) + mq.trace(X) * mq.inv(A + 2 * np.eye(5)) / 9 - B @ B.T
    ),
    "continuous": lambda A, B, t, X: X @ B @ B.T @ X == A.T @ X + X @ A + t * np.eye(5),
    "discrete": lambda A, B, t, X: (
        X == A.T @ X @ A - A.T @ X @ B @ mq.inv(t * np.eye(2) + B.T @ X @ B) @ B.T @ X @ A + A @ A.T
    ),
}


@pytest.mark.parametrize(("name", "unit"), [*((name, 0) for name in SMALL), ("lyapunov", 1j)])
def test_compiled_gradients_are_those_of_the_solution(rng, monkeypatch, name, unit):
    parameters, X = [mq.Parameter(shape) for shape in [(5, 5), (5, 2), ()]], mq.Unknown((5, 5))
    problem = mq.Problem(subject_to=SMALL[name](*parameters, X))
    A, W = rng.standard_normal((2, 3, 5, 5, 2)) @ [0.3, 0.3 * unit]
    values = [A, rng.standard_normal((5, 2)), np.array(1.5)]
    expected = problem.solve(dict(zip(parameters, [A[2], *values[1:]], strict=True))).gradient(
        {X: W[2]}
    )
    monkeypatch.setattr(mq.Problem, "solve", None)
    found = Differentiable(problem.compile(parameters, X))._backward(values, [W])
    for G, P in zip(found, parameters, strict=True):
        assert np.allclose(G[2], expected[P], rtol=1e-9, atol=1e-12)


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    was = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield jax
    jax.config.update("jax_enable_x64", was)


@pytest.mark.parametrize("is_complex", [False, True])
def test_jax_checks_the_gradient(jax, rng, is_complex):
    from jax.test_util import check_grads

    f = pickle.loads(pickle.dumps(compiled("jax")))
    check_grads(f, (data(rng, is_complex), 0.7), 1, ["rev"])
    check_grads(jax.jit(f), (data(rng, is_complex, 2), 0.7), 1, ["rev"])


def test_jax_transformations_compose(jax, rng):
    f, A, t = compiled("jax"), data(rng, False, 3), np.array([0.5, 2.0])

    def loss(a, s):
        return f(a, s)[1].sum()

    grad = jax.grad(loss, (0, 1))
    table = jax.jit(jax.vmap(jax.vmap(grad, (None, 0)), (0, None)))(A, t)
    assert np.allclose(table[0][2, 1], grad(A[2], t[1])[0])
    mixed = jax.grad(lambda s: jax.vmap(loss, (None, 0))(A, s).sum())(t)
    assert np.allclose(mixed, table[1].sum(0))
    assert np.allclose(jax.jacrev(lambda a: f(a, 2.0)[1])(A[2]).sum(0), table[0][2, 1])
    single = A[0].astype("float32")
    assert f(single, 1.0)[0].dtype == jax.grad(loss)(single, 1.0).dtype == "float32"


def test_jax_raises_for_a_member_that_fails(jax, rng):
    f, A = compiled("jax"), np.stack([np.eye(2) / 2, np.eye(2)])
    with pytest.raises(mq.NoSolutionError, match="Member 1"):
        f(A, 1.0)
    with pytest.raises(Exception, match="NoSolutionError: Member 1"):
        jax.block_until_ready(jax.jit(jax.vmap(f, (0, None)))(A, 1.0))
    with pytest.raises(mq.ModelError, match="The data for A is 3×3"):
        jax.jit(f)(np.eye(3), 1.0)


@pytest.mark.parametrize("batch", [(), (2,)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_torch_checks_the_gradient(rng, is_complex, batch):
    torch = pytest.importorskip("torch")
    values = data(rng, is_complex, *batch), np.float64(0.7)
    tensors = [torch.tensor(value, requires_grad=True) for value in values]
    assert torch.autograd.gradcheck(compiled("torch"), tensors, fast_mode=True)


def test_a_member_that_compiled_code_leaves_gets_its_gradient_from_the_solve():
    torch = pytest.importorskip("torch")
    A, x = mq.Parameter((2, 2)), mq.Unknown(2)
    f = mq.Problem(subject_to=A @ x == 1).compile(A, x, backend="torch")
    scales = torch.tensor([[1, 2], [1e-80, 2e-80]], dtype=torch.float64, requires_grad=True)
    f(torch.diag_embed(scales)).sum().backward()
    assert torch.allclose(scales.grad, -(scales**-2))


def test_torch_keeps_types_and_hides_no_failure(rng):
    torch = pytest.importorskip("torch")
    f, A = compiled("torch"), torch.tensor(data(rng, False), dtype=torch.float32).requires_grad_()
    X, _ = f(A, 2)
    (G,) = torch.autograd.grad(X.trace(), A, create_graph=True)
    assert X.dtype == G.dtype == torch.float32
    with pytest.raises(GradientError, match="first derivatives only"):
        (G * A).sum().backward()
    with pytest.raises(mq.NoSolutionError, match="Member 1"):
        f(torch.stack([A, torch.eye(2)]), 2)
    a, x = mq.Parameter(2), mq.Unknown(2)
    fit = mq.Problem(mq.sum_squares(a * x - 1)).compile(a, x, backend="torch")
    with pytest.raises(GradientError, match="Member 1: .* other solutions"):
        fit(torch.tensor([[1.0, 2], [1, 0]], requires_grad=True)).sum().backward()


def reciprocal(backend):
    R, X = mq.Parameter((1, 1)), mq.Unknown((1, 1))
    return mq.Problem(subject_to=R @ X == 1).compile(R, X, backend=backend)


def test_jax_takes_numbers_for_a_parameter_with_one_entry(jax):
    f = reciprocal("jax")
    assert jax.grad(lambda r: f(r)[0, 0])(2.0) == pytest.approx(-0.25)
    assert np.allclose(f(np.array([2.0, 4.0])), [[[0.5]], [[0.25]]])


def test_torch_takes_numbers_for_a_parameter_with_one_entry():
    r = pytest.importorskip("torch").tensor([2.0, 4.0], requires_grad=True)
    reciprocal("torch")(r).sum().backward()
    assert np.allclose(r.grad, [-1 / 4, -1 / 16])
