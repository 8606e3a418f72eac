import numpy as np
import pytest

from portcheck.numerics.descent import Constraints, Local, minimise_batch


def bowls(centres):
    def objective(params, rows):
        offset = params - centres[rows]
        return Local(
            50 * (offset**2).sum(axis=1), 100 * offset, np.tile(np.eye(2), (len(rows), 1, 1))
        )

    return objective


def test_constrained_minima_are_projections_despite_a_poor_curvature():
    centres = np.array([[0.2, 0.3], [-1.0, 0.5], [1.0, 0.8], [-1.0, 3.0]])
    triangle = Constraints(np.array([[1.0, 0], [0, 1], [-1, -1]]), np.array([0.0, 0, -1]))
    got, converged = minimise_batch(bowls(centres), np.full((4, 2), 0.25), constraints=triangle)
    assert converged.all()
    assert got == pytest.approx(np.array([[0.2, 0.3], [0, 0.5], [0.6, 0.4], [0, 1]]), abs=1e-3)


def test_a_problem_that_cannot_be_evaluated_fails_alone():
    got, converged = minimise_batch(bowls(np.array([[np.nan, 0], [1, 2]])), np.zeros((2, 2)))
    assert converged.tolist() == [False, True]
    assert got[1] == pytest.approx([1, 2], abs=1e-3)
