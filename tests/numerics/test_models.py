"""The compiled loops over models and steps, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import special

from itrstat._models import eigensystems, forward_selection, weigh
from itrstat._steps import quadratic_form, weighted_sum

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (7, 7), (7, 2), (15, 30), (5, 0)])
def test_the_eigensystems_are_lapacks(size, rank):
    roots = RNG.normal(size=(11, size, rank)) * np.geomspace(1, 1e-3, size)[:, None]
    matrices = roots @ roots.swapaxes(1, 2)
    values, vectors = eigensystems(matrices)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices), atol=1e-12)
    np.testing.assert_allclose(vectors.swapaxes(1, 2) * values[:, None] @ vectors, matrices, atol=1e-12)
    np.testing.assert_allclose(vectors @ vectors.swapaxes(1, 2), np.tile(np.eye(size), (11, 1, 1)), atol=1e-12)


def test_the_evidence_is_the_sum_over_sizes_patterns_and_models():
    scores, shrinkage = 4 * RNG.normal(size=(3, 2, 3, 13)), RNG.random((5, 2, 13))
    occam, prior, levels = -RNG.random((5, 13)), np.r_[-np.inf, -RNG.random(12)], -RNG.random((5, 2))
    members = np.array([[1.0, 1, 0], [0, 0, 1]])
    logs = (
        members @ (np.einsum("sfm,gfcm->gscm", shrinkage, scores**2 / 2) + occam[:, None]) + levels[..., None] + prior
    )
    evidences, posterior = weigh(scores, shrinkage, occam, prior, members, levels)
    np.testing.assert_allclose(evidences, special.logsumexp(logs, axis=(1, 2, 3)), rtol=1e-12)
    np.testing.assert_allclose(posterior, special.softmax(logs[-1]), rtol=1e-10, atol=1e-25)
    evidences, posterior = weigh(scores, shrinkage, occam, prior - np.inf, members, levels)
    assert np.isneginf(evidences).all() and not posterior.any()


def test_each_column_that_enters_is_the_one_that_least_squares_gains_most_by():
    x = RNG.normal(size=(60, 5)) + RNG.normal(size=(60, 1))
    x, y = np.c_[x, x[:, 0] - x[:, 1]], x @ [3, 0, -2, 1, 0] + RNG.normal(size=60)

    def explained(columns):
        return y @ x[:, columns] @ np.linalg.lstsq(x[:, columns], y, rcond=None)[0]

    order, gains = forward_selection(x.T @ x, y @ x, 1e-8, 0.0001)
    assert len(order) == 5  # as the sixth column follows from the others
    for k, total in enumerate(np.cumsum(gains)):
        assert total == pytest.approx(max(explained([*order[:k], j]) for j in range(6)))
        assert total == pytest.approx(explained(order[: k + 1]))


def test_the_steps_are_their_formulas_and_give_a_row_the_same_digits_alone():
    columns, of = RNG.normal(size=(5, 700)), np.array([4, 0, 2], dtype=np.intp)
    coef, centre, low, matrix = RNG.normal(size=3), RNG.normal(size=3), -RNG.random(3), RNG.normal(size=(3, 3))
    x, alone = columns[of].T, np.ascontiguousarray(columns[:, [300]])
    sums, forms = weighted_sum(columns, of, coef, centre, low, -low, 2.0), quadratic_form(columns, of, matrix.ravel())
    np.testing.assert_allclose(sums, 2 + (x.clip(low, -low) - centre) @ coef)
    np.testing.assert_allclose(forms, ((x @ matrix) * x).sum(axis=1), atol=1e-12)
    assert weighted_sum(alone, of, coef, centre, low, -low, 2.0) == sums[300]
    assert quadratic_form(alone, of, matrix.ravel()) == forms[300]
    with pytest.raises(ValueError, match="does not exist"):
        quadratic_form(columns, of + 1, matrix.ravel())
