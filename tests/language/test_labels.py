"""Frames that meet must agree in their labels, or be aligned to those of an unknown."""

import pickle

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import matrixeq as mq

pd = pytest.importorskip("pandas")

ABC, CAB = list("abc"), list("cab")
G = pd.DataFrame([[1, 0.9, -0.6], [0.9, 1, 0.7], [-0.6, 0.7, 1]], ABC, ABC)
W = pd.DataFrame([[1.0, 10, 1], [10, 1, 1], [1, 1, 1]], ABC, ABC).loc[CAB, CAB]
M = pd.DataFrame([[4.0, 1, 0], [2, 5, 1], [0, 3, 7]], ABC, ABC)
v = pd.Series([1.0, 2, 3], ABC)
NEAREST = [0.8910789, -0.1877834, 0.2784449]
UPPER = np.triu_indices(3, 1)


def nearest(G, W, **declared):
    R = mq.Unknown((3, 3), "R", psd=True, **declared)
    return mq.Problem(mq.sum_squares(W * (R - G)), mq.diag(R) == 1)


def test_weights_in_another_order_are_refused_and_the_advice_works():
    with pytest.raises(mq.ModelError, match=r"of W .* of G .*G\.reindex\(") as caught:
        nearest(G, W).solve()
    assert "G.reindex(index=W.index, columns=W.index)" in str(caught.value)
    solution = nearest(G.reindex(index=W.index, columns=W.index), W).solve()
    assert list(solution.frame("R").index) == CAB
    assert_allclose(solution.frame("R").loc[ABC, ABC].to_numpy()[UPPER], NEAREST, atol=1e-6)


@pytest.mark.parametrize("labels", [G.index, ABC, (G.index, G.columns), np.array(ABC)])
def test_declared_labels_align_the_frames(labels):
    solution = pickle.loads(pickle.dumps(nearest(G, W, labels=labels))).solve()
    assert type(solution["R"]) is np.ndarray and list(solution.frame("R").columns) == ABC
    assert_allclose(solution["R"][UPPER], NEAREST, atol=1e-6)
    assert list(W.index) == CAB


#: Each model takes a matrix X, a vector x, and frames A, B and b. One of B and b gets shuffled.
MODELS = {
    "sum": lambda X, x, A, B, b: [X + A == B],
    "Sylvester": lambda X, x, A, B, b: [A @ X + X @ A == B],
    "transposes": lambda X, x, A, B, b: [(A @ X).T == 2 * mq.constant(B).T],
    "weights": lambda X, x, A, B, b: [(A + 1) * X == B],
    "vector": lambda X, x, A, B, b: [A @ x == b],
    "row vector": lambda X, x, A, B, b: [x @ A == b],
    "column": lambda X, x, A, B, b: [X[:, 1:] == A.iloc[:, 1:], X[:, 0] == b],
    "diagonal": lambda X, x, A, B, b: [(1 - np.eye(3)) * (X - A) == 0, mq.diag(X) == b],
    "two unknowns": lambda X, x, A, B, b: [X == A, x == X[0] + b],
    "block": lambda X, x, A, B, b: [mq.block([[X, X - A]]) == mq.block([[B, B - M]])],
    "mask": lambda X, x, A, B, b: [x[b > 1] == b[b > 1], x @ A["a"] == 1],
    "matrix mask": lambda X, x, A, B, b: [X[B > 2] == 0, (X - A)[B <= 2] == 0],
}


@pytest.mark.parametrize("name", MODELS)
def test_labels_flow_through_expressions(name):
    def solved(A, B, b, **declared):
        X, x = mq.Unknown((3, 3), **declared), mq.Unknown(3, **declared)
        return list(mq.solve(MODELS[name](X, x, A, B, b))._values().values())

    B = M.T * v
    expected = solved(M, B, v)
    with pytest.raises(mq.ModelError, match="reindex"):
        solved(M, B.loc[CAB, CAB], v[CAB])
    for found, value in zip(solved(M, B.loc[CAB, CAB], v[CAB], labels=ABC), expected, strict=True):
        assert_allclose(found, value, atol=1e-12)


@pytest.mark.parametrize("part", [np.s_[:2, :2], np.s_[::2, ::2], np.ix_([2, 0], [2, 0])])
def test_a_slice_keeps_its_labels(part):
    names = list(G.index[part[0]] if isinstance(part[0], slice) else G.index[part[0].ravel()])
    fixed = M.loc[names[::-1], names[::-1]]
    X = mq.Unknown((3, 3))
    with pytest.raises(mq.ModelError, match=r"fixed\.reindex"):
        mq.lstsq(X == G, subject_to=X[part] == fixed)
    X = mq.Unknown((3, 3), labels=ABC)
    found = mq.lstsq(X == G, subject_to=X[part] == fixed).frame(X)
    assert_allclose(found.loc[fixed.index, fixed.columns], fixed)


def test_a_symmetric_unknown_ties_rows_to_columns():
    crossed = G[CAB]
    with pytest.raises(mq.ModelError, match=r"crossed\.reindex\(columns=crossed\.index\)"):
        mq.lstsq(mq.Unknown((3, 3), symmetric=True) == crossed)
    S, X = mq.Unknown((3, 3), symmetric=True, labels=ABC), mq.Unknown((3, 3))
    assert_allclose(mq.lstsq(S == crossed)[S], G)
    assert_allclose(mq.solve(X == crossed).frame(X)[ABC], G)
    with pytest.raises(mq.ModelError, match="reindex"):
        mq.lstsq(X == crossed, subject_to=X >> 0)


def test_unrelated_labels_stay_positional():
    X, other = mq.Unknown((3, 3)), pd.DataFrame(M.to_numpy(), list("xyz"), [5, 3, 4])
    for B in (other, pd.DataFrame(M.to_numpy())):
        assert_allclose(mq.solve(X + G == B)[X], M - G)
    series, x = pd.Series(np.arange(6.0), pd.date_range("2020", periods=6)), mq.Unknown(5)
    assert_allclose(mq.solve(x + series[:-1] == series[1:])[x], 1)


def test_a_regression_with_shuffled_observations(rng):
    design = pd.DataFrame(rng.standard_normal((20, 3)), columns=ABC)
    y, beta = (design @ v).sample(frac=1, random_state=0), mq.Unknown(3)
    with pytest.raises(mq.ModelError, match=r"y\.reindex\(index=design\.index\)"):
        mq.lstsq(design @ beta == y)
    found = mq.lstsq(design.dot(beta) == y.reindex(index=design.index)).frame(beta)
    assert_allclose(found[CAB], v[CAB])


def test_frames_as_data():
    P, X = mq.Parameter((3, 3), "P"), mq.Unknown((3, 3))
    with pytest.raises(mq.ModelError, match=r"P\.reindex"):
        mq.solve(X + G == P, data={P: M.loc[CAB]})
    X = mq.Unknown((3, 3), labels=ABC)
    problem = mq.Problem(subject_to=X + G == P)
    relabelled = pd.DataFrame(M.to_numpy(), CAB, ABC)
    for value in (M, M.loc[CAB], relabelled):
        assert_allclose(problem.solve({P: value})[X], (value - G).loc[ABC])
    assert problem.solve({P: M.loc[CAB]}, method="exact")[X][0, 0] == 3
    S = sympy.MatrixSymbol("S", 3, 3)
    assert_allclose(mq.solve(X == S, data={S: M[CAB]})[X], M)


def test_frames_in_a_batch():
    b, x = mq.Parameter(3, "b"), mq.Unknown(3, labels=ABC)
    problem = mq.Problem(subject_to=M.loc[CAB, CAB] @ x == b)
    for members in ([v, v], [v, v[CAB]], [v[CAB]] * 2, pd.DataFrame([v, v])[CAB]):
        assert_allclose(problem.solve_many({b: members})[x], [np.linalg.solve(M, v)] * 2)
    with pytest.raises(mq.ModelError, match="reindex"):
        mq.Problem(subject_to=M @ mq.Unknown(3) == b).solve_many({b: pd.DataFrame([v, v])[CAB]})


def test_frames_as_candidates():
    for labels in (ABC, None):
        X = mq.Unknown((3, 3), labels=labels)
        problem = mq.Problem(subject_to=X == M)
        assert problem.verify({X: M}).ok
        if labels:
            assert problem.verify({X: M.loc[CAB]}).ok
    with pytest.raises(mq.ModelError, match=r"reindex\(index=\['a', 'b', 'c'\]\)"):
        problem.verify({X: M.loc[CAB]})


def test_a_solution_in_another_order_is_no_candidate():
    x = mq.Unknown(3, "x")
    problem, solution = mq.Problem(subject_to=x == v), mq.solve(x == v[CAB])
    with pytest.raises(mq.ModelError, match=r"frame\(x\).*reindex"):
        problem.verify(solution)
    assert problem.verify({x: solution.frame(x).reindex(index=ABC)}).ok


def test_names_that_are_partly_shared_and_misplaced_get_a_warning():
    X = mq.Unknown((3, 3))
    with pytest.warns(mq.MatrixEqWarning, match="Paired by position"):
        mq.lstsq(X == G, subject_to=X[:2, :2] == W.iloc[:2, :2])


def test_the_whole_frame_is_the_one_to_reindex():
    x, ends = mq.Unknown(3), v[["c", "a"]]
    with pytest.raises(mq.ModelError, match=r"Use ends\.reindex\(index=\['a', 'c'\]\)"):
        mq.lstsq(x[::2] == ends, x == v)
    assert_allclose(mq.lstsq(x[::2] == ends.reindex(index=["a", "c"]), x == v)[x], v)


def test_messages_name_entries_by_label():
    X, wrong = mq.Unknown((3, 3), symmetric=True), G.copy()
    wrong.loc["a", "c"] = 5
    text = str(mq.Problem(subject_to=[X == G, X <= 1]).verify({X: wrong}))
    assert text.count("at ['a', 'c']") + text.count("at ['c', 'a']") == 3
    with pytest.raises(mq.ModelError, match=r"wrong\['a', 'c'\] is 5"):
        mq.solve(X >> wrong)
    with pytest.raises(mq.ModelError, match=r"has inf at \['a', 'c'\]"):
        X @ wrong.replace(5, np.inf)


@pytest.mark.parametrize(
    ("labels", "message"),
    [(list("ab"), "3 rows and 2 labels"), (list("aab"), "repeat"), ((ABC, CAB), "one index")],
)
def test_bad_labels(labels, message):
    with pytest.raises(mq.ModelError, match=message):
        mq.Unknown((3, 3), psd=True, labels=labels)


def test_labels_that_are_partly_the_declared_ones_are_refused():
    x = mq.Unknown(3, labels=list("abd"))
    with pytest.raises(mq.ModelError, match="only partly the same"):
        mq.solve(x == v)


GAPS = G.mask(G < 0)
KNOWN = GAPS.notna()


@pytest.mark.parametrize("hold", [pd.DataFrame, np.array, lambda F: F.astype("Float64")])
def test_nan_under_a_zero_weight_is_a_missing_entry(hold):
    expected = nearest(G, KNOWN).solve()["R"]
    found = nearest(hold(GAPS), KNOWN).solve()["R"]
    assert_allclose(found * KNOWN, expected * KNOWN, atol=1e-6)
    found = nearest(hold(GAPS), KNOWN.loc[CAB, CAB], labels=ABC).solve()["R"]
    assert_allclose(found * KNOWN, expected * KNOWN, atol=1e-6)


@pytest.mark.parametrize("weight", [1, 1e-200])
def test_nan_under_any_other_weight_is_named(weight):
    weights = 1.0 * KNOWN
    weights.loc["c", "a"] = weight
    with pytest.raises(mq.ModelError, match=r"G has NaN at \['c', 'a'\]"):
        nearest(GAPS, weights).solve()


def test_missing_entries_are_checked_at_every_solve():
    X, P, weights = mq.Unknown((3, 3)), mq.Parameter((3, 3), "P"), mq.Parameter((3, 3))
    problem = mq.Problem(mq.sum_squares(weights * (X - P)) + mq.sum_squares(X))
    ones, expected = np.ones((3, 3)), GAPS.fillna(0) / 2
    assert_allclose(problem.solve({P: GAPS, weights: KNOWN})[X], expected, atol=1e-12)
    problem.solve({P: GAPS.fillna(0), weights: ones})
    with pytest.raises(mq.ModelError, match="data for P has NaN"):
        problem.solve({P: GAPS, weights: ones})
    batch = problem.solve_many({P: GAPS, weights: np.array([KNOWN, ones])})
    assert list(batch.errors) == [1]
    assert_allclose(batch[X][0], expected, atol=1e-12)
