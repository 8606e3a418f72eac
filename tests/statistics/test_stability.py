import numpy as np
import pytest
from arch import arch_model
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from portcheck.nulls.bridge import bridge_sf
from tests.support import reference


def ar_fit(y, **options):
    return ARIMA(y, order=(1, 0, 0), **options).fit()


@pytest.mark.parametrize("x", [0.05, 0.2, 0.46, 1.5, 6.0])
def test_two_dimensions_meet_the_closed_form(x):
    # A sum of exponentials with rates (pi j)^2 / 2.
    j = np.arange(1, 200)
    exact = 2 * np.sum((-1.0) ** (j + 1) * np.exp(-((np.pi * j) ** 2) * x / 2))
    assert bridge_sf(x, 2) == pytest.approx(exact, rel=1e-4)


def test_one_dimension_has_the_cramer_von_mises_quantiles():
    assert [bridge_sf(x, 1) for x in (0.3473, 0.4614, 0.7435)] == pytest.approx(
        [0.1, 0.05, 0.01], rel=1e-3
    )


@pytest.mark.slow
def test_many_dimensions_match_simulation():
    j = np.arange(1, 201)
    draws = np.random.default_rng(0).chisquare(40, (10000, 200)) @ (np.pi * j) ** -2.0
    draws += 40 / 6 - draws.mean()
    assert bridge_sf(np.quantile(draws, 0.9), 40) == pytest.approx(0.1, abs=0.01)


def test_statistic_equals_a_direct_transcription():
    fit = ar_fit(processes.arma(np.random.default_rng(0), 300, ar=[0.5]))
    score = fit.model.score_obs(fit.params)
    inverse = np.linalg.inv(score.T @ score)
    sums = [score[: time + 1].sum(axis=0) for time in range(300)]
    result = pc.Nyblom().test(fit)
    assert result.statistic == pytest.approx(sum(s @ inverse @ s for s in sums) / 300, rel=1e-2)
    alone = np.sum(np.square(sums), axis=0) / np.sum(score**2, axis=0) / 300
    found = [row["statistic"] for row in result.details["parameters"].values()]
    assert found == pytest.approx(alone, rel=1e-2)
    assert (result.null, result.notes) == ("Cramer-von Mises(3)", ())


def test_a_break_is_traced_to_its_parameter():
    rng = np.random.default_rng(0)
    y = np.append(processes.arma(rng, 200, ar=[0.5]), processes.arma(rng, 200, ar=[-0.3]))
    result = pc.Nyblom().test(ar_fit(y))
    rows = result.details["parameters"]
    assert result.pvalue < 1e-4
    assert min(rows, key=lambda name: rows[name]["pvalue"]) == "ar.L1"


def test_trends_and_clustering_get_a_note():
    rng = np.random.default_rng(0)
    trending = pc.Nyblom().test(ar_fit(rng.standard_normal(200), trend="ct"))
    assert any("trends" in note for note in trending.notes)
    clustered = pc.Nyblom().test(ar_fit(processes.garch(rng, 1000, alpha=0.2, beta=0.78)))
    assert any("clusters" in note for note in clustered.notes)


def test_a_calm_spell_is_not_taken_for_a_trend():
    fit = arch_model(reference.series("sp500")[1500:3000]).fit(disp="off")
    assert not any("trends" in note for note in pc.Nyblom().test(fit).notes)


def test_a_short_garch_fit_gets_a_note():
    fit = arch_model(processes.garch(np.random.default_rng(0), 500)).fit(disp="off")
    assert any("large side" in note for note in pc.Nyblom().test(fit).notes)


def test_a_bare_series_has_no_parameters():
    with pytest.raises(pc.PortcheckError, match="there are none"):
        pc.Nyblom().test(np.random.default_rng(0).standard_normal(50))
