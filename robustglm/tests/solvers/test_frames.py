"""A poor frame only slows a proof, so no test of its results would notice one."""

import numpy as np
import pytest

from robustglm.solvers.least_quantile.proof import frames, prover


def design(n=300):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (2, n))
    return np.vstack([np.ones(n), 50 + x[0], 1e-3 * (x[0] + x[1] / 100)]), rng.uniform(1, 2, n)


def gram(frame, columns):
    return frame.T @ columns @ columns.T @ frame / columns.shape[1]


def test_own_frames_are_orthonormal_and_drop_exact_dependencies():
    columns, unit = design()
    assert np.allclose(gram(frames.own_frame(columns, unit), columns / unit), np.eye(3), atol=1e-6)
    doubled = np.vstack([columns, 2 * columns[1]])
    assert frames.own_frame(doubled, unit).shape == (4, 3)


def test_a_frame_around_a_fit_is_orthonormal_on_its_rows():
    (columns, unit), near = design(), np.arange(100)
    frame = frames.frame_around(columns, frames.own_frame(columns, unit), unit, near)
    assert np.allclose(gram(frame, (columns / unit)[:, near]), np.eye(3), atol=1e-6)


def test_a_direction_that_the_near_rows_lack_keeps_its_scale():
    columns = np.vstack([np.ones(200), np.arange(200) >= 100])
    frame = frames.frame_around(columns, np.eye(2), np.full(200, 0.25), np.arange(100))
    assert np.allclose(frame, np.diag([0.25, 0.25 * 100**0.5]))


def test_a_far_row_does_not_flatten_the_frame():
    columns = np.vstack([np.ones(2000), np.append(np.linspace(-1, 1, 1999), 1e9)])
    frame = frames.own_frame(columns, np.ones(2000))
    assert np.linalg.cond(gram(frame, columns[:, :-1])) < 3


def test_a_sparse_frame_keeps_zeros_and_centres_the_rest():
    rng = np.random.default_rng(0)
    dummy = rng.random(400) < 0.2
    columns = np.vstack([9 * dummy + rng.laplace(size=400), dummy])
    frame, order = frames.sparse_frame(columns, np.ones(400, bool))
    lines = frame.T @ columns
    assert order.tolist() == [1, 0] and np.array_equal(lines[0] != 0, dummy)
    assert np.abs(lines).mean(axis=1) == pytest.approx([1, 1], rel=0.01)
    middle = np.median(lines[1, dummy])
    assert np.abs(lines[1, dummy]).mean() < 1.02 * np.abs(lines[1, dummy] - middle).mean()


def test_few_rows_are_branched_on_and_many_are_boxed():
    by_boxes, by_rows = prover.expected_steps(25, 8, 8)
    # Choosing 8 rows to leave out, among p + 1 at each node.
    assert by_rows == pytest.approx(24_310 * 8 * 65) and by_rows < by_boxes
    by_boxes, by_rows = prover.expected_steps(200, 4, 98)
    assert 1e6 < by_boxes < 1e7 < by_rows
    assert prover.expected_level_steps(500, 1, 100) < 1e9 < prover.expected_level_steps(500, 5, 100)
