"""Start-up values at the head of bare residuals."""

import numpy as np
import pytest
from statsmodels.tsa.api import SARIMAX

import portcheck as pc
from benchmarks import processes
from portcheck.adapters.residuals import without_startup
from portcheck.data.startup import leading_run, leading_runs
from portcheck.model.adapter import residuals_of
from tests.support.samples import NOISE, X, assert_same_answer


@pytest.mark.parametrize(("diff", "seasonal"), [(1, 0), (2, 0), (0, 1), (1, 1), (0, 0)])
def test_the_run_is_the_fits_own_startup(diff, seasonal):
    model = SARIMAX(500 + NOISE, order=(0, diff, 0), seasonal_order=(0, seasonal, 0, 12))
    residuals = model.filter([1.0]).resid
    tested = without_startup(pc.adapt(residuals))
    assert tested.startup == diff + 12 * seasonal
    assert any("start-up" in note for note in tested._notes) == bool(tested.startup)
    assert without_startup(pc.ResidualAdapter(residuals, startup=0)).startup == 0


@pytest.mark.parametrize("factor", [0, 0.01])
def test_leading_zeros_are_left_out_of_one_series_or_several(factor):
    for values in (NOISE.copy(), X.copy()):
        values[:13] *= factor
        assert_same_answer(
            without_startup(pc.ResidualAdapter(values, 2)), pc.ResidualAdapter(values[13:], 2)
        )


def test_ordinary_series_keep_their_first_rows():
    rng = np.random.default_rng(0)
    for draw in (
        lambda: rng.standard_normal(40),
        lambda: rng.standard_t(3, 200),
        lambda: rng.poisson(0.5, 200) * 1.0,
        lambda: processes.garch(rng, 300, 0.02, 0.13, 0.0, 0.85),
    ):
        assert np.mean([leading_run(draw()) > 0 for _ in range(200)]) <= 0.01


@pytest.mark.parametrize("length", [9, 12, 41, 120])
def test_many_series_at_once_get_the_runs_of_each(length):
    rng = np.random.default_rng(0)
    series = rng.standard_normal((300, length))
    series[:, :3] *= 10 ** rng.uniform(-3, 2, (300, 1))
    assert leading_runs(series).tolist() == [leading_run(row) for row in series]


def test_options_of_residual_adapter():
    model = pc.ResidualAdapter(NOISE, startup=13, period=12)
    assert (model.nobs, pc.LjungBox().test(model).lags) == (len(NOISE) - 13, 24)
    assert residuals_of(pc.adapt(NOISE)).origin.bare
    assert not residuals_of(pc.ResidualAdapter(NOISE, 0)).origin.bare
    with pytest.raises(pc.PortcheckError, match="startup"):
        pc.ResidualAdapter(NOISE, startup=-1)


@pytest.mark.parametrize("size", [10, -10, -30])
@pytest.mark.parametrize("row", [5, 12, 23, 60])
def test_an_outlier_takes_no_rows_before_it(row, size):
    y = 20 + NOISE.cumsum() + size * (np.arange(len(NOISE)) == row)
    assert leading_run(np.diff(y, prepend=0)) == 1
