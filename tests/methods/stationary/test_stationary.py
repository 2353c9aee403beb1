"""The papers' iterations: their published figures, their steps, and how they fail."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import matrixeq as mq
from testbed.forms import Draw
from testbed.iterations import DING_CHEN_TABLES, SUN_EXAMPLE, coupled_system
from testbed.papers import ding_chen
from testbed.reference import distance

X, Y = mq.Unknown((2, 2), "X"), mq.Unknown((2, 2), "Y")
(A, B, C, D, E, F), PAIR_SOLUTION = ding_chen()
PAIR = mq.Problem(subject_to=[A @ X + Y @ B == C, D @ X + Y @ E == F])
SUN = mq.Problem(subject_to=SUN_EXAMPLE[0] @ X + X @ SUN_EXAMPLE[0].T == SUN_EXAMPLE[1])


def iterates(problem, steps, **options):
    seen = []
    with pytest.raises(mq.NotConvergedError):
        problem.solve(max_iter=steps, callback=lambda k, point: seen.append(point), **options)
    return seen


def steps_to(residual, solution):
    return int(np.argmax(solution.history < residual)) + 1


def test_ding_and_chens_tables_to_every_printed_digit():
    start = dict.fromkeys([X, Y], np.full((2, 2), 1e-6))
    seen = iterates(PAIR, 60, method="ding-chen", step=1 / 1.1, x0=start)
    rows = [line.split() for line in DING_CHEN_TABLES.strip().splitlines()]
    assert len(rows) == 12
    for k, *printed in rows:
        point = [seen[int(k) - 1][Z] for Z in (X, Y)]
        error = np.linalg.norm(np.subtract(point, PAIR_SOLUTION)) / np.linalg.norm(PAIR_SOLUTION)
        assert [*(f"{v:.5f}" for v in np.ravel(point)), f"{100 * error:.8f}"] == printed


def test_the_best_step_for_their_example_is_one_and_beats_theirs():
    best = PAIR.solve(method="ding-chen")
    assert_allclose(best.history[:50], PAIR.solve(method="ding-chen", step=1).history[:50], 1e-6)
    for step in (1 / 1.1, "paper"):
        assert best.iterations < PAIR.solve(method="ding-chen", step=step).iterations


def test_divergence_is_caught_early_and_names_the_steps_that_converge():
    with pytest.raises(mq.NotConvergedError, match=r"diverges.*0 to 1\.05545 converge") as caught:
        PAIR.solve(method="ding-chen", step=1.06)
    assert 0 < len(caught.value.solution.history) < 200


@pytest.mark.parametrize(
    ("method", "step", "count"),
    [("lsia", 0.2, 47), ("lsia", 0.99, 810), ("lsia1", 0.2546, 57), ("lsia2", 0.3478, 30)],
)
def test_step_counts_of_sun_et_al(method, step, count):
    solution = SUN.solve(method=method, step=step)
    assert steps_to(1e-6, solution) == count
    assert_allclose(solution[X], [[23 / 18, -4 / 9], [59 / 9, 89 / 18]])
    assert SUN.solve(method=method).iterations <= solution.iterations


@pytest.mark.parametrize(("step", "verb"), [(1, "stagnates"), (1.01, "diverges")])
def test_their_original_scheme_fails_from_step_one(step, verb):
    with pytest.raises(mq.NotConvergedError, match=verb) as caught:
        SUN.solve(method="lsia", step=step)
    assert 0 < len(caught.value.solution.history) < 200


@pytest.mark.parametrize("seed", range(3))
def test_their_random_example_at_half_of_each_bound(seed):
    rng, Z = np.random.default_rng(seed), mq.Unknown((20, 20))
    M = np.diag(8 - rng.random(20)) - np.triu(rng.random((20, 20)), 1)
    problem = mq.Problem(subject_to=M @ Z + Z @ M.T == rng.random((20, 20)))
    counts = {
        method: steps_to(1e-6, problem.solve(method=method, step="paper"))
        for method in ("lsia1", "lsia2", "gradient")
    }
    # They print 134, 12 and 135 for one draw.
    assert 11 <= counts["lsia2"] <= 12
    assert 90 <= counts["lsia1"] <= 220 and 90 <= counts["gradient"] <= 220


def test_where_no_step_converges_nothing_is_iterated():
    M, seen = np.diag([1.0, -2]), []
    problem = mq.Problem(subject_to=M @ X + X @ M.T == 1)
    with pytest.raises(mq.MethodError, match="no step can converge"):
        problem.solve(method="lsia2", callback=lambda k, point: seen.append(k))
    assert not seen
    assert_allclose(problem.solve(method="lsia1")[X], [[0.5, -1], [-1, -0.25]])


_draw = Draw("real", 3)
M, b = _draw.any(6, 6) + 6 * np.eye(6), _draw.any(6, 1)
USERS_G = np.linalg.inv(M + 0.1)
x = mq.Unknown((6, 1))


@pytest.mark.parametrize("wrap", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    ("method", "options", "G"),
    [
        ("richardson", {"G": "identity"}, np.eye(6)),
        ("richardson", {"G": "least-squares"}, np.linalg.inv(M)),
        ("richardson", {"G": USERS_G}, USERS_G),
        ("jacobi", {}, np.diag(1 / np.diag(M))),
        ("gauss-seidel", {}, np.linalg.inv(np.tril(M))),
        ("gradient", {}, M.T),
    ],
)
def test_each_member_of_the_family_takes_the_steps_of_its_formula(method, options, G, wrap):
    problem, K = mq.Problem(subject_to=wrap(M) @ x == b), G @ M
    step, expected = 0.3 / np.linalg.norm(K, 2), np.zeros((6, 1))
    for point in iterates(problem, 4, method=method, step=step, **options):
        expected = expected + step * G @ (b - M @ expected)
        assert_allclose(point[x], expected, rtol=1e-10)

    first = []
    problem.solve(method=method, step="paper", callback=lambda k, p: first.append(p[x]), **options)
    bound = np.linalg.eigvalsh(K + K.T)[0] / np.linalg.norm(K, 2) ** 2
    bound = 2 / np.linalg.norm(M, 2) ** 2 if method == "gradient" else bound
    bound = 2 if options.get("G") is not None and np.allclose(K, np.eye(6)) else bound
    assert_allclose(first[0], bound / 2 * G @ b, rtol=1e-8)


def test_a_step_outside_the_papers_sufficient_bound_may_converge():
    z = mq.Unknown(2)
    solution = mq.solve(np.array([[1, 10], [0, 1]]) @ z == 1, method="richardson", G="identity")
    assert solution.iterations <= 3
    assert_allclose(solution[z], [-9, 1])


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_many_coupled_equations_with_an_estimated_best_step(kind):
    problem, unknowns, planted = coupled_system(Draw(kind, 0), 4, 12, coupling=0.15)
    best, paper = (problem.solve(method="ding-chen", step=step) for step in ("best", "paper"))
    assert distance([best[Z] for Z in unknowns], planted) < 1e-10
    assert best.iterations < paper.iterations / 2


@pytest.mark.parametrize(
    ("options", "message"),
    [({"step": "fast"}, "step"), ({"step": np.nan}, "step"), ({"G": np.eye(3)}, "must be 6×6")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(mq.ModelError, match=message):
        mq.solve(M @ x == b, method="richardson", **options)
