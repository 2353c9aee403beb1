"""solve_many on this machine: its data, its verdicts on members, and the kernel."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import sympy
from scipy.sparse.linalg import aslinearoperator

import matrixeq as mq
from matrixeq.api.small import linear_programs
from testbed.reference import adjoint, distance

KERNEL = "batched-qr"


def lyapunov(n, **flags):
    A, Q, X = mq.Parameter((n, n), "A"), mq.Parameter((n, n), "Q"), mq.Unknown((n, n), "X", **flags)
    return mq.Problem(subject_to=A @ X + X @ A.H + Q == 0)


def stable(rng, count, n):
    B = rng.standard_normal((count, n, n))
    return {"A": rng.standard_normal((count, n, n)) - 2 * n * np.eye(n), "Q": B @ B.mT}


def drawn(rng, is_complex, *shape):
    return rng.standard_normal(shape) + (1j * rng.standard_normal(shape) if is_complex else 0)


def test_lyapunov_equations_agree_with_scipy_across_several_runs(rng):
    data = stable(rng, 10_003, 4)
    batch = lyapunov(4).solve_many(data)
    assert len(batch) == 10_003 and batch.ok.all() and not batch.errors and not batch.warnings
    assert set(batch.method) == {KERNEL} and batch.certificate_error.max() < 1e-14
    for k in [*range(0, 10_003, 97), 10_002]:
        expected = scipy.linalg.solve_continuous_lyapunov(data["A"][k], -data["Q"][k])
        assert distance(batch["X"][k], expected) < 1e-13


#: Functions of (mq or np, A, B, t, X, Y), with X's flags.
FORMS = {
    "sylvester": (lambda f, A, B, t, X, Y: [A @ X + X @ B, Y], {}),
    "three terms": (lambda f, A, B, t, X, Y: [A @ X @ B - t * X + B @ X.T @ A, t * Y], {}),
    "conjugates": (lambda f, A, B, t, X, Y: [adjoint(A @ X) + (X @ B).conj() / t, Y.conj()], {}),
    "coupled": (lambda f, A, B, t, X, Y: [A @ X + B[:, :2] @ Y, A[:2] @ X.T - Y @ B], {}),
    "weights": (lambda f, A, B, t, X, Y: [A @ (B * (X @ A)) + X / B, A[1:] * Y], {}),
    "trace": (lambda f, A, B, t, X, Y: [X + f.trace(A @ X) * B + Y[0, 1] * A, Y], {}),
    "block": (lambda f, A, B, t, X, Y: [f.block([[A @ X, Y.T], [Y @ B, A[:2, :2]]])], {}),
    "overdetermined": (lambda f, A, B, t, X, Y: [A @ X, f.diag(X @ B), Y[::-1]], {}),
    "symmetric": (lambda f, A, B, t, X, Y: [A @ X @ A.T - X, Y], {"symmetric": True}),
    "hermitian": (lambda f, A, B, t, X, Y: [A @ X + X @ adjoint(A), Y], {"hermitian": True}),
    "skew": (lambda f, A, B, t, X, Y: [(A + t * B) @ X, Y], {"skew": True}),
    "diagonal": (lambda f, A, B, t, X, Y: [A @ X @ B, Y], {"diagonal": True}),
    "real": (lambda f, A, B, t, X, Y: [A @ X - X @ B, Y], {"complex": False}),
}

STRUCTURED = {
    "symmetric": lambda M: M + M.T,
    "hermitian": lambda M: M + adjoint(M),
    "skew": lambda M: M - M.T,
    "diagonal": lambda M: np.diag(np.diag(M)),
    "complex": np.real,
}


def planted(rng, form, is_complex, shares_operator=False, noise=0.0):
    """The equations, their data, and the solution that each member was made from."""
    (sides, flags), count = FORMS[form], 11
    shapes = {"A": (3, 3), "B": (3, 3), "t": ()}
    data = {name: drawn(rng, is_complex, count, *shape) for name, shape in shapes.items()}
    if shares_operator:
        data = {name: stack[[0] * count] for name, stack in data.items()}
    structured = STRUCTURED[next(iter(flags))] if flags else np.asarray
    points = [
        [structured(drawn(rng, is_complex, 3, 3)), drawn(rng, is_complex, 2, 3)]
        for _ in range(count)
    ]
    values = [sides(np, *(M[k] for M in data.values()), *points[k]) for k in range(count)]
    data = {name: stack[0] if shares_operator else stack for name, stack in data.items()}
    known = [mq.Parameter(shape, name) for name, shape in shapes.items()]
    equations = []
    for k, E in enumerate(
        sides(mq, *known, mq.Unknown((3, 3), "X", **flags), mq.Unknown((2, 3), "Y"))
    ):
        equations.append(E - mq.Parameter(E.shape, f"C{k}"))
        data[f"C{k}"] = np.array([v[k] for v in values]) + noise * drawn(
            rng, False, count, *E.shape
        )
    used = repr(mq.Problem(subject_to=equations))
    return (
        equations,
        {name: M for name, M in data.items() if re.search(rf"\b{name}\b", used)},
        points,
    )


@pytest.mark.parametrize("shares_operator", [False, True])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_kernel_finds_planted_solutions(rng, form, is_complex, shares_operator):
    equations, data, points = planted(rng, form, is_complex, shares_operator)
    batch = mq.Problem(subject_to=equations).solve_many(data)
    assert set(batch.method) == {KERNEL}
    assert np.iscomplexobj(batch["X"]) == (is_complex and form != "real")
    for k, point in enumerate(points):
        assert distance([batch["X"][k], batch["Y"][k]], point) < 1e-10
        if form in STRUCTURED:
            assert (
                distance(
                    STRUCTURED[form](batch["X"][k]), batch["X"][k] * (2 - (form == "diagonal"))
                )
                == 0
            )


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("form", ["overdetermined", "hermitian", "skew", "diagonal", "block"])
def test_kernel_fits_as_the_ordinary_solve_does(rng, form, is_complex):
    fits, data, _ = planted(rng, form, is_complex, noise=0.3)
    weight, data["w"] = mq.Parameter((), "w"), rng.uniform(0.1, 9, 11)
    problem = mq.Problem(weight * mq.sum_squares(fits[0]) + sum(map(mq.sum_squares, fits[1:])))
    batch = problem.solve_many(data)
    assert set(batch.method) == {KERNEL}
    for k in (0, 10):
        alone = problem.solve({name: stack[k] for name, stack in data.items()}, method="kronecker")
        assert distance([batch["X"][k], batch["Y"][k]], [alone["X"], alone["Y"]]) < 1e-10
        assert batch.objective[k] == pytest.approx(alone.objective)
        assert batch.residual[k] == pytest.approx(alone.residual)


@pytest.mark.parametrize("is_fit", [False, True])
def test_a_wrong_answer_from_the_kernel_fails_its_certificate(rng, monkeypatch, is_fit):
    def spoiled(A, B, solve=linear_programs.least_squares):
        x, bound = solve(A, B)
        return x * (1.0 + 1e-8 * (B[:1].maximum(1e3) - 1e3) / B[:1].maximum(1e3)), bound

    monkeypatch.setattr(linear_programs, "least_squares", spoiled)
    equations, data, points = planted(rng, "sylvester", False)
    data["C0"][4] *= 1e6 / data["C0"][4, 0, 0]
    points[4][0] = scipy.linalg.solve_sylvester(data["A"][4], data["B"][4], data["C0"][4])
    squares = sum(map(mq.sum_squares, equations))
    batch = (mq.Problem(squares) if is_fit else mq.Problem(None, equations)).solve_many(data)
    assert np.flatnonzero(batch.method != KERNEL).tolist() == [4]
    assert distance(batch["X"][4], points[4][0]) < 1e-11


@pytest.mark.parametrize("options", [{}, {"method": "closed-form"}])
def test_failed_members_are_reported_and_leave_the_others_alone(rng, options):
    data = stable(rng, 12, 2)
    clean = lyapunov(2).solve_many(data, **options)
    S = np.array([[2.0, 1.0], [0.3, 1.7]])
    data["A"][2] = 0
    data["A"][3] = S @ np.diag([0.1, -0.1]) @ np.linalg.inv(S)  # Singular but for rounding.
    data["A"][7, 0, 1], data["Q"][11, 1, 0] = np.nan, np.inf
    batch = lyapunov(2).solve_many(data, **options)
    kinds = {2: mq.NoSolutionError, 3: mq.NoSolutionError, 7: mq.ModelError, 11: mq.ModelError}
    assert {index: type(error) for index, error in batch.errors.items()} == kinds
    assert "A has NaN at [0, 1]" in str(batch.errors[7])
    assert np.flatnonzero(~batch.ok).tolist() == list(kinds)
    assert np.isnan(batch["X"][~batch.ok]).all() and np.isnan(batch.residual[~batch.ok]).all()
    assert np.array_equal(batch["X"][batch.ok], clean["X"][batch.ok])
    assert "Solved 8 of 12" in repr(batch) and "members 2, 3" in repr(batch)


def test_every_verdict_is_that_of_the_ordinary_solve(rng):
    gaps = 10.0 ** -np.arange(0, 18, 0.5)
    U = np.linalg.qr(rng.standard_normal((3, 3)))[0]
    data = {"A": [U @ np.diag([1, gap - 1, 3]) @ U.T for gap in gaps], "Q": np.ones((3, 3))}
    problem = lyapunov(3)
    with pytest.warns(mq.IllConditionedWarning):
        batch = problem.solve_many(data)
    assert KERNEL in batch.method and batch.errors
    for k, A in enumerate(data["A"]):
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            try:
                assert distance(batch["X"][k], problem.solve(data | {"A": A})["X"]) < 1e-7
            except mq.MatrixEqError as error:
                assert type(batch.errors[k]) is type(error)
        assert [w.category for w in given] == list(map(type, batch.warnings.get(k, [])))


def test_warnings_are_given_once_a_kind_and_kept_by_index(rng):
    data = stable(rng, 20, 2)
    data["A"][10:], data["Q"][10:] = np.diag([1.0, -1.0]), np.eye(2)
    with pytest.warns(mq.NotUniqueWarning, match="Member 10: .* 11, 12, .* and 4 more") as given:
        batch = lyapunov(2).solve_many(data)
    assert len(given) == 1 and given[0].filename == __file__
    assert list(batch.warnings) == list(range(10, 20))
    assert batch.unique.tolist() == [True] * 10 + [False] * 10
    assert distance(batch["X"][19], np.diag([-0.5, 0.5])) < 1e-14


def test_members_of_any_scale(rng):
    data = stable(rng, 6, 3)
    expected = lyapunov(3).solve_many(data)["X"]
    a, q = (
        10.0
        ** np.array([[140, -140, 140, -140, 0, 200], [140, -140, -140, 140, 300, 0]])[
            ..., None, None
        ]
    )
    batch = lyapunov(3).solve_many({"A": a * data["A"], "Q": q * data["Q"]})
    assert distance(batch["X"] / (q / a), expected) < 1e-14


def test_an_answer_that_overflows_or_underflows_is_not_called_solved():
    batch = lyapunov(1).solve_many({"A": [[[1e-200]], [[1.0]]], "Q": [[[1e200]], [[0.0]]]})
    assert batch.ok.tolist() == [False, True] and batch["X"][1] == 0


def test_a_gramian_must_be_semidefinite(rng):
    data = stable(rng, 5, 3)
    data["A"][1] *= -1
    batch = lyapunov(3, psd=True).solve_many(data)
    assert list(batch.errors) == [1] and isinstance(batch.errors[1], mq.NoSolutionError)
    assert set(batch.method[batch.ok]) == {KERNEL}


def test_structure_that_one_member_has_is_not_assumed_of_all():
    X, t = mq.Unknown((2, 2)), mq.Parameter(())
    constraints = [X == t * X.T, X[0, 1] + mq.trace(X) == 1, X[0, 0] == 0, X[1, 1] == 0]
    batch = mq.Problem(subject_to=constraints).solve_many({t: [1, -1, 2]})
    assert distance(batch[X][:2], np.array([[[0, 1], [1, 0]], [[0, 1], [-1, 0]]])) < 1e-14
    assert list(batch.errors) == [2]


def test_a_model_with_a_cone_is_solved_member_by_member(rng):
    X, G = mq.Unknown((3, 3), psd=True), mq.Parameter((3, 3))
    stack = rng.standard_normal((4, 3, 3)) + np.array([0, 9, 0, 0])[:, None, None] * np.eye(3)
    batch = mq.Problem(mq.sum_squares(X - G)).solve_many({G: stack})
    values, V = np.linalg.eigh(stack + stack.mT)
    assert distance(batch[X], V * np.maximum(values / 2, 0)[:, None] @ V.mT) < 1e-6


def test_low_rank_members(rng):
    data = stable(rng, 3, 3)
    expected = lyapunov(3).solve_many(data)["X"]
    data["Q"][1] = np.nan
    stack = lyapunov(3, low_rank=True).solve_many(data)["X"]
    assert distance(stack[2].toarray(), expected[2]) < 1e-12 and np.isnan(stack[1].toarray()).all()


def test_plain_sympy_with_symbolic_sizes_flat_vectors_and_functions(rng):
    n, t = sympy.symbols("n t")
    A, x, b = (sympy.MatrixSymbol(name, n, k) for name, k in [("A", n), ("x", 1), ("b", 1)])
    problem = mq.Problem(subject_to=sympy.Eq(sympy.sqrt(t) * A.I * x, b), unknowns=[x])
    a, sides, ts = (
        rng.standard_normal((5, 3, 3)),
        rng.standard_normal((5, 3)),
        [1, 2, -4, 9, np.inf],
    )
    a[1] = 1
    batch = problem.solve_many({A: a, "b": sides, t: ts})
    assert list(batch.errors) == [1, 4] and batch.method[0] == KERNEL
    for k in (0, 2, 3):
        assert distance(batch[x][k], a[k] @ sides[k] / np.emath.sqrt(ts[k])) < 1e-12


def test_exact_members():
    x, a = mq.Unknown(()), mq.Parameter(())
    batch = mq.Problem(subject_to=a * x == 1).solve_many(
        {a: [3, 0, Fraction(2, 7)]}, method="exact"
    )
    assert batch[x][batch.ok].tolist() == [sympy.Rational(1, 3), sympy.Rational(7, 2)]


def read_only(stack):
    stack.flags.writeable = False
    return stack


HOLDERS = {
    "nested lists": np.ndarray.tolist,
    "generator": iter,
    "unsigned": lambda M: M.astype(np.uint8),
    "float32": lambda M: M.astype(np.float32),
    "big-endian": lambda M: M.astype(">f8"),
    "objects": lambda M: M.astype(object),
    "Fortran": np.asfortranarray,
    "strided": lambda M: M.repeat(2, axis=2)[..., ::2],
    "read-only": read_only,
    "unmasked": np.ma.masked_invalid,
    "sparse": lambda M: [sp.csr_array(M[0]), sp.lil_matrix(M[1]), sp.dia_array(M[2])],
    "operators": lambda M: list(map(aslinearoperator, M)),
    "sympy": lambda M: list(map(sympy.Matrix, M)),
    "frames": lambda M: list(map(pytest.importorskip("pandas").DataFrame, M)),
    "dask": lambda M: pytest.importorskip("dask.array").from_array(M),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_stacks_as_people_hold_them(rng, holder):
    A = rng.integers(0, 4, (3, 2, 2)) + 200.0 * np.eye(2)
    original = A.copy()
    batch = lyapunov(2).solve_many({"A": HOLDERS[holder](A), "Q": sp.eye_array(2)})
    X = batch["X"]
    assert X.dtype == float and abs(A @ X + X @ A.mT + np.eye(2)).max() < 1e-14
    assert np.array_equal(A, original)


def test_a_masked_entry_or_text_spoils_only_its_member(rng):
    data = stable(rng, 4, 2)
    A, Q = np.ma.array(data["A"]), data["Q"].tolist()
    A[1, 0, 1], Q[3][1][0] = np.ma.masked, "1.5"
    for stack in (A, list(A), [list(M) for M in A]):
        batch = lyapunov(2).solve_many({"A": stack, "Q": Q})
        assert list(batch.errors) == [1, 3]
        assert "A has a masked entry at [0, 1]" in str(batch.errors[1])
        assert "Q holds '1.5' at [1, 0]" in str(batch.errors[3])


def test_empty_batches_and_empty_matrices():
    assert lyapunov(2).solve_many({"A": np.zeros((0, 2, 2)), "Q": np.eye(2)})["X"].shape == (
        0,
        2,
        2,
    )
    assert lyapunov(2).solve_many({"A": [], "Q": np.eye(2)})["X"].shape == (0, 2, 2)
    batch = lyapunov(0).solve_many({"A": np.zeros((3, 0, 0)), "Q": np.eye(0)})
    assert batch["X"].shape == (3, 0, 0) and batch.ok.all()


ONES = np.ones((3, 2, 2))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"A": ONES, "Q": ONES[:1]}, {}, "differ in length: A has 3, Q has 1"),
        ({"A": ONES[0], "Q": ONES[0]}, {}, "None of the data is a batch"),
        ({"A": ONES}, {}, "No data for Q"),
        ({"A": ONES, "Q": ONES, "R": ONES}, {}, "'R' is not among"),
        ({"A": ONES[None], "Q": ONES}, {}, "only one more axis"),
        ({"A": ONES.T, "Q": ONES[0]}, {}, "2×3, but A is 2×2"),
        ({"A": [np.eye(2), np.eye(3)], "Q": ONES[0]}, {}, "member 1 is 3×3"),
        ({"A": ONES, "Q": np.nan * ONES[0]}, {}, "Q has NaN"),
        ([{"A": ONES[0]}], {}, "takes a dictionary"),
        ({"A": ONES, "Q": ONES}, {"tol": -1}, "tol must be"),
        ({"A": ONES, "Q": ONES}, {"max_iter": 0.5}, "max_iter must be"),
        ({"A": ONES, "Q": ONES}, {"callback": 1}, "callback must be"),
        ({"A": ONES, "Q": ONES}, {"x0": {"X": np.eye(3)}}, "X in x0 is 3×3"),
        ({"A": ONES, "Q": ONES}, {"method": "shur"}, "Did you mean 'schur'"),
        ({"A": ONES, "Q": ONES}, {"excutor": None}, "Did you mean 'executor'"),
        ({"A": ONES, "Q": ONES}, {"executor": 4}, "executor= takes"),
        ({"A": ONES, "Q": ONES}, {"memory_limit": 90}, "Split the batch"),
    ],
)
def test_what_is_wrong_with_the_whole_batch_is_raised(data, options, message):
    with pytest.raises(mq.MatrixEqError, match=message):
        lyapunov(2).solve_many(data, **options)


def test_a_fault_of_the_model_is_raised_and_a_fault_of_a_member_is_not():
    A, X = sympy.MatrixSymbol("A", 2, 2), sympy.MatrixSymbol("X", 2, 2)
    with pytest.raises(mq.ModelError, match="not linear"):
        mq.Problem(subject_to=X * A * X * X - A, unknowns=X).solve_many({A: ONES})
    x, t = mq.Unknown(()), mq.Parameter(())
    batch = mq.Problem((1 - t) * mq.sum_squares(x - t)).solve_many({t: [3, 0.5]})
    assert "not convex" in str(batch.errors[0]) and batch[x][1] == pytest.approx(0.5)


def test_a_model_with_a_dask_array_for_shared_data(rng):
    da = pytest.importorskip("dask.array")
    x, t = mq.Unknown(2), mq.Parameter(())
    for rows in (30, 20_000):
        A, b = rng.standard_normal((rows, 2)), rng.standard_normal(rows)
        lazy = [mq.constant(da.from_array(M, chunks=rows // 2)) for M in (A, b)]
        ridge = mq.Problem(mq.sum_squares(lazy[0] @ x - lazy[1]) + t * mq.sum_squares(x))
        expected = np.linalg.solve(A.T @ A + 5 * np.eye(2), A.T @ b)
        assert distance(ridge.solve_many({t: [1, 5]})[x][1], expected) < 1e-12


def test_progress_is_shown_only_if_asked(rng, capsys):
    lyapunov(2).solve_many(stable(rng, 7, 2))
    assert capsys.readouterr() == ("", "")
    lyapunov(2).solve_many(stable(rng, 7, 2), progress=True)
    assert "/7" in capsys.readouterr().err


def test_batches_from_several_threads_at_once(rng):
    problem, datasets = lyapunov(3), [stable(rng, 9000, 3) for _ in range(4)]
    with ThreadPoolExecutor(4) as pool:
        batches = list(pool.map(problem.solve_many, datasets))
    for data, batch in zip(datasets, batches, strict=True):
        assert abs(data["A"] @ batch["X"] + batch["X"] @ data["A"].mT + data["Q"]).max() < 1e-12
