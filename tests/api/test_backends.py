"""Compiled problems in JAX and PyTorch, judged by each framework's own gradient checker."""

import pickle

import numpy as np
import pytest

import matrixeq as mq
from matrixeq import GradientError


def compiled(backend):
    A, t = mq.Parameter((2, 2), "A"), mq.Parameter((), "t")
    X, y = mq.Unknown((2, 2), hermitian=True), mq.Unknown(2)
    constraints = [X == A @ X @ A.H + np.eye(2), y == t * X[0]]
    return mq.Problem(subject_to=constraints).compile([A, t], [X, y], backend=backend)


def data(rng, is_complex, *batch):
    A = rng.standard_normal((2, *batch, 2, 2)) / 4
    return A[0] + 1j * A[1] if is_complex else A[0]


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
