"""The compiled loops over models and steps, against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import special

from itrstat._models import forward_selection, posterior_moments, uncorrelated, weigh
from itrstat._products import Features, form_of_pairs, side_products
from itrstat._steps import quadratic_form, weighted_sum

RNG = np.random.default_rng(0)


@pytest.mark.parametrize(("shapes", "knots"), [(1, 2), (7, 32), (7, 3), (15, 13)])
def test_the_uncorrelated_shapes_are_lapacks_principal_components(shapes, knots):
    hats = np.maximum(1 - np.abs(RNG.uniform(0, knots - 1, 400) - np.arange(knots)[:, None]), 0)  # [knot, row]
    products = hats @ hats.T / 400
    gram = np.array([hats.mean(axis=1), np.diag(products), np.r_[np.diag(products, 1), 0]])
    heights = RNG.normal(size=(1, 11, shapes, knots)) * np.geomspace(1, 1e-2, shapes)[:, None]
    components, variances = uncorrelated(heights, gram[None], 1e-10)
    for given, found, own in zip(heights[0] @ hats, components[0] @ hats, variances.T, strict=True):
        given -= given.mean(axis=1, keepdims=True)
        np.testing.assert_allclose(own, np.linalg.eigvalsh(given @ given.T / 400), atol=1e-9)
        np.testing.assert_allclose(found @ found.T / 400, np.diag(own > 0), atol=1e-7)
        np.testing.assert_allclose(found.T * own @ found, given.T @ given, atol=1e-7)


@pytest.mark.parametrize(("count", "n"), [(0, 3), (4, 1301), (11, 512)])
def test_the_sums_and_the_form_of_pairs_are_those_of_their_sides(count, n):
    z, positions, weights = RNG.normal(size=(3, n + 9)), 6 * RNG.random((2, n + 9)), RNG.normal(size=(n, 3))
    steps = np.column_stack([RNG.integers(2, size=count), RNG.integers(6, size=count)]).astype(np.intp)
    features = Features(z, positions, np.array([[2, 0], [0, 1], [1, 0]], dtype=np.intp), steps)
    plain, one = np.vstack([z[2], z[0] > 0, z[1], (positions[steps[:, 0]] - steps[:, 1:]).clip(0, 1)])[:, 9:], 3 + count
    pairs = np.array([(j, k, a, b) for j in range(one) for k in range(j) for a in (0, 1) for b in (0, 1)], np.intp)

    def products(plain):
        return np.array([[plain[j], 1 - plain[j]][a] * [plain[k], 1 - plain[k]][b] for j, k, a, b in pairs])

    for is_squared in (False, True):
        expected = products(plain ** (1 + is_squared * np.isin(np.arange(one), [0, 2]))[:, None]) @ weights
        found = side_products(features.products(weights, 9, is_squared), one, pairs)
        np.testing.assert_allclose(found, expected.T, atol=1e-9)
    heights = RNG.normal(size=(len(pairs), 2))
    values = features.form(np.arange(one + 1, dtype=np.intp), form_of_pairs(heights, one, pairs), 9, n + 9)
    np.testing.assert_allclose(values, products(plain).T @ heights, atol=1e-9)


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
    chances, each = np.einsum("spm,pc->scm", posterior, members), shrinkage[:, :, None] * scores[-1]
    means, squares = posterior_moments(scores[-1], shrinkage, posterior, members)
    np.testing.assert_allclose(means, np.einsum("scm,sfcm->fcm", chances, each))
    np.testing.assert_allclose(squares, np.einsum("scm,sfcm->m", chances, shrinkage[:, :, None] + each**2))
    evidences, posterior = weigh(scores, shrinkage, occam, prior - np.inf, members, levels)
    assert np.isneginf(evidences).all() and not posterior.any()


def test_each_column_that_enters_is_the_one_that_least_squares_gains_most_by():
    x = RNG.normal(size=(60, 5)) + RNG.normal(size=(60, 1))
    x, y = np.c_[x, x[:, 0] - x[:, 1]], x @ [3, 0, -2, 1, 0] + RNG.normal(size=60)

    def explained(columns):
        return y @ x[:, columns] @ np.linalg.lstsq(x[:, columns], y, rcond=None)[0]

    for size in range(1, 6):
        order, slopes, total = forward_selection(x.T @ x, y @ x, 1e9 * (np.arange(6) >= size), 1e-8, 0.0001)
        assert len(order) == size
        assert total == pytest.approx(max(explained([*order[:-1], j]) for j in range(6)))
        np.testing.assert_allclose(slopes, np.linalg.lstsq(x[:, order], y, rcond=None)[0])
    assert len(forward_selection(x.T @ x, y @ x, np.zeros(6), 1e-8, 0.0001)[0]) == 5  # the sixth follows from those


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
