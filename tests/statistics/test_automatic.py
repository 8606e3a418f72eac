import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from tests.support import reference


@pytest.mark.parametrize("row", reference.peers("escanciano_lobato"), ids=reference.row_id)
def test_agrees_with_r(row):
    result = pc.EscancianoLobato(row.lags).test(reference.adapter(row))
    assert result.statistic == pytest.approx(row.statistic, rel=1e-9)
    assert result.pvalue == pytest.approx(row.pvalue, abs=1e-9)


def test_it_reaches_the_lag_of_the_correlation():
    y = processes.arma(np.random.default_rng(0), 1000, ma=[0, 0, 0, 0.4])
    result = pc.EscancianoLobato().test(y)
    assert (result.details["chosen_lag"], result.notes) == (4, ())
    assert result.pvalue < 1e-10


def test_each_term_is_studentised_across_gaps():
    y = processes.arma(np.random.default_rng(0), 600, ar=[0.3])
    y[1:-1:4] = np.nan
    centred = y - np.nanmean(y)
    products, nobs = centred[1:] * centred[:-1], np.isfinite(y).sum()
    expected = np.nansum(products) ** 2 / np.nansum(products**2) * (nobs - 1) / nobs
    assert pc.EscancianoLobato(1).test(y).statistic == pytest.approx(expected)


def test_results_say_which_way_the_null_errs():
    y = processes.arma(np.random.default_rng(0), 200, ar=[0.5])
    assert "too small" in pc.EscancianoLobato().test(y).notes[0]
    assert "large side" in pc.EscancianoLobato().test(ARIMA(y, order=(1, 0, 0)).fit()).notes[0]
