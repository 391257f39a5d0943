"""Incremental QR, DEIM and CUR against the paper's algorithms, written out in plain NumPy."""

import numpy as np
import pytest

from bedside.errors import InputError
from bedside.library import cur
from bedside.stages.library.factorise import absorb, deim, incremental_qr


def reference_deim(vectors):
    picks = [np.abs(vectors[:, 0]).argmax()]
    for j in range(1, vectors.shape[1]):
        weights = np.linalg.solve(vectors[picks, :j], vectors[picks, j])
        picks.append(np.abs(vectors[:, j] - vectors[:, :j] @ weights).argmax())
    return picks


def reference_qr(matrix, tolerance, max_rank=np.inf):
    q, t = np.zeros((len(matrix), 0)), np.zeros((0, 0))
    for column in matrix.T:
        r = q.T @ column
        f = column - q @ r
        c = q.T @ f
        f, r = f - q @ c, r + c
        rho = np.linalg.norm(f)
        q = np.column_stack([q, f / rho])
        t = np.block([[t, r[:, None]], [np.zeros((1, t.shape[1])), rho]])
        norms = (t**2).sum(axis=1)
        if norms.min() < tolerance**2 * (norms.sum() - norms.min()) or len(t) > max_rank:
            q, t = np.delete(q, norms.argmin(), axis=1), np.delete(t, norms.argmin(), axis=0)
    return q, t


def decaying(seed, rows=40, columns=150):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(rows, rows)) * 0.7 ** np.arange(rows) @ rng.normal(size=(rows, columns))


@pytest.mark.parametrize("seed", range(5))
def test_deim_picks_what_the_papers_algorithm_picks(seed):
    vectors = np.linalg.qr(np.random.default_rng(seed).normal(size=(90, 25)))[0]
    assert deim(vectors).tolist() == reference_deim(vectors)


@pytest.mark.parametrize("tolerance", [5e-2, 5e-3, 1e-5])
@pytest.mark.parametrize("seed", range(3))
def test_incremental_qr_is_the_papers(seed, tolerance):
    matrix = decaying(seed)
    q, t = incremental_qr(matrix, tolerance)
    expected_q, expected_t = reference_qr(matrix, tolerance)
    assert q.shape == expected_q.shape
    np.testing.assert_allclose(q.T @ q, np.eye(len(t)), atol=1e-12)
    np.testing.assert_allclose(q @ t, expected_q @ expected_t, atol=1e-8)


def test_the_streaming_form_keeps_the_singular_values_without_t():
    matrix, rank = decaying(7), 0
    basis, gram, born = np.zeros((9, len(matrix))), np.zeros((9, 9)), np.zeros(9, np.int64)
    for part in np.array_split(np.ascontiguousarray(matrix.T), 11):
        rank = absorb(part, basis, gram, born, rank, 1e-3)
    q, t = reference_qr(matrix, 1e-3, max_rank=8)
    assert rank == 8
    np.testing.assert_allclose(basis[:8].T @ gram[:8, :8] @ basis[:8], q @ t @ t.T @ q.T, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_cur_picks_the_papers_columns_and_rows(seed):
    matrix = decaying(seed)
    q, t = reference_qr(matrix, 5e-3)
    left, _, right = np.linalg.svd(t, full_matrices=False)
    c, u, r, columns, rows = cur(matrix, 5e-3)
    assert columns.tolist() == reference_deim(right.T)
    assert rows.tolist() == reference_deim(q @ left)
    assert np.array_equal(c, matrix[:, columns])
    assert np.array_equal(r, matrix[rows])
    assert np.linalg.norm(c @ u @ r - matrix) < 0.05 * np.linalg.norm(matrix)


def test_cur_finds_the_one_odd_column_among_repeats_and_zeros():
    rng = np.random.default_rng(0)
    matrix = np.repeat(rng.normal(size=(30, 1)), 200, axis=1)
    matrix[:, :3] = 0
    matrix[:, 120] = rng.normal(size=30)
    result = cur(matrix, 0)
    assert len(result.columns) == 2
    assert 120 in result.columns
    np.testing.assert_allclose(result.C @ result.U @ result.R, matrix, atol=1e-10)


@pytest.mark.parametrize("shape", [(4, 6), (4, 0), (0, 3)])
def test_cur_of_nothing_picks_nothing(shape):
    result = cur(np.zeros(shape))
    assert len(result.columns) == len(result.rows) == 0
    assert (result.C @ result.U @ result.R).shape == shape


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_cur_does_not_depend_on_scale(scale):
    assert cur(decaying(0) * scale).columns.tolist() == cur(decaying(0)).columns.tolist()


@pytest.mark.parametrize(
    ("matrix", "tolerance", "cause"),
    [
        ([1.0, 2.0], 0.1, "two dimensions"),
        ([[1.0, np.nan]], 0.1, "NaN"),
        ([["a", "b"]], 0.1, "numbers"),
        ([[1.0, 2.0], [3.0]], 0.1, "one length"),
        ([[1.0]], -1, "tolerance"),
        ([[1.0]], np.nan, "tolerance"),
    ],
)
def test_cur_names_what_is_wrong(matrix, tolerance, cause):
    with pytest.raises(InputError, match=cause):
        cur(matrix, tolerance)
