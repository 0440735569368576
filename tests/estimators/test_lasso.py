import numpy as np
import pytest

from levpanel.estimators.weak_form.lasso import solve_exact

from twins import converged_lasso


def problem(seed, columns):
    rng = np.random.default_rng([seed, columns])
    rows = rng.integers(17, 60)
    design = rng.standard_normal((rows, columns)) + rng.uniform(0, 2) * rng.standard_normal(
        (rows, 1)
    )
    truth = rng.standard_normal(columns) * (rng.random(columns) < 0.7)
    return design, design @ truth + 10 ** rng.uniform(-2, 0.7) * rng.standard_normal(rows)


def exact(design, target):
    return solve_exact(design.T[None].copy(), target[None, None].copy())[0, 0]


@pytest.mark.parametrize("columns", [2, 3])
def test_exact_agrees_with_converged_lasso_cv(columns):
    for seed in range(40):
        design, target = problem(seed, columns)
        ours, theirs = exact(design, target), converged_lasso(design, target)
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
        assert ((ours == 0) == (np.abs(theirs) < 1e-12)).all()


@pytest.mark.parametrize("columns", [2, 3])
def test_a_zero_column_gets_a_zero_coefficient(columns):
    for seed in range(10):
        design, target = problem(seed, columns)
        design[:, seed % columns] = 0
        np.testing.assert_allclose(
            exact(design, target), converged_lasso(design, target), atol=1e-9
        )


@pytest.mark.parametrize("columns", [2, 3])
@pytest.mark.parametrize("factor", [1.0, -1.0, 2.5])
def test_collinear_columns_give_the_same_fitted_values_and_penalty(columns, factor):
    # The coefficients are not unique here, but these two quantities are.
    for seed in range(6):
        design, target = problem(seed, columns)
        design[:, 1] = factor * design[:, 0]
        ours, theirs = exact(design, target), converged_lasso(design, target)
        np.testing.assert_allclose(design @ ours, design @ theirs, atol=1e-7)
        assert np.abs(ours).sum() == pytest.approx(np.abs(theirs).sum(), abs=1e-7)


def test_a_zero_target_gives_zero_coefficients():
    design, target = problem(0, 3)
    assert not exact(design, 0 * target).any()
