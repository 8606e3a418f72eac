import numpy as np
import pytest
from arch import arch_model
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from portcheck.model.batch import refit_many
from portcheck.nulls.draws import root_seed
from portcheck.numerics import descent
from portcheck.numerics.weighting import random_weights

pytestmark = pytest.mark.filterwarnings("ignore")

RNG = np.random.default_rng(0)
Y = 1 + processes.arma(RNG, 1500, [0.6], [0.3], kind="garch")
X = RNG.standard_normal(1500)
SEASONAL = processes.arma(RNG, 1000, ma=[-0.4, 0, 0, -0.5, 0.2]).reshape(-1, 4).cumsum(0).cumsum()
RETURNS = processes.garch(RNG, 2000, 0.1, 0.15, 0, 0.7)


@pytest.fixture(scope="module")
def fit():
    return ARIMA(Y[:300], order=(1, 0, 1)).fit()


@pytest.mark.parametrize("kind", ["exponential", "two_point"])
def test_weights_are_positive_with_mean_and_variance_one(kind):
    weights = random_weights(np.random.default_rng(1), kind, 200, 1000, 1)
    assert weights.min() > 0
    assert (weights.mean(), weights.var()) == pytest.approx((1, 1), abs=0.02)


def test_the_last_block_may_be_short():
    weights = random_weights(np.random.default_rng(1), "exponential", 1, 10, 4)[0]
    assert np.flatnonzero(np.diff(weights)).tolist() == [3, 7]
    assert len(weights) == 10


@pytest.mark.parametrize("scaling", ["plain", "ljung_box"])
def test_it_equals_a_direct_transcription_of_the_paper(scaling):
    model = pc.PowerGARCHAdapter(RETURNS[:200], order=(1, 0), power=1.0)
    x, n, lags = model.endog, 200, np.arange(1, 5)
    draws = []
    for w in np.random.default_rng(root_seed(3)).standard_exponential((100, n)):
        mean, phi = model.params[:2]
        for _ in range(50):  # alternate the two weighted regressions
            before = np.append(0.0, x[:-1] - mean)
            phi = (w * before) @ (x - mean) / (w @ before**2)
            level = np.append(1.0, np.full(n - 1, 1 - phi))
            mean = (w * level) @ (x - phi * np.append(0.0, x[:-1])) / (w @ level**2)
        e = x - mean - phi * np.append(0.0, x[:-1] - mean)
        e -= e.mean()
        draws.append([(w * e)[k:] @ e[:-k] / (e @ e) for k in lags])
    scale = (5 - lags) / 4 * ((n + 2) / (n - lags) if scaling == "ljung_box" else 1)
    covariance = n * np.cov(np.transpose(draws * np.sqrt(scale)))
    null = pc.RandomWeighting(100, scaling=scaling, rng=3)
    result = pc.WeightedLjungBox(4, null=null).test(model)
    expected = pc.weighted_chi2_sf(result.statistic, np.linalg.eigvalsh(covariance))
    assert result.pvalue == pytest.approx(expected, abs=2e-4)
    assert result.correlogram.std_errors[0] == pytest.approx(np.std(draws, 0, ddof=1), rel=5e-3)


@pytest.mark.parametrize(
    ("make", "one_step"),
    [
        (lambda: ARIMA(Y, order=(1, 0, 1)).fit(), False),
        (lambda: ARIMA(Y + X, X, order=(1, 0, 1)).fit(), False),
        (lambda: ARIMA(SEASONAL, order=(0, 1, 1), seasonal_order=(0, 1, 1, 4)).fit(), False),
        (lambda: AutoReg(Y + 1000, 4).fit(), False),
        (lambda: RETURNS, False),
        (lambda: pc.PowerGARCHAdapter(RETURNS, power=0.5), False),
        (lambda: arch_model(RETURNS, mean="AR", lags=1).fit(disp="off"), True),
        (lambda: ARIMA(np.where(X > 2, np.nan, Y), order=(1, 0, 1)).fit(), True),
    ],
    ids=["arma", "regression", "seasonal", "autoreg", "noise", "power", "garch", "gaps"],
)
@pytest.mark.slow
def test_many_draws_meet_the_martingale_null(make, one_step):
    model = pc.adapt(make())
    ours = pc.WeightedMonti(8, null=pc.RandomWeighting(1000, rng=0)).test(model)
    limit = pc.WeightedMonti(8, null=pc.WeightedChiSquare("martingale")).test(model)
    assert ours.null.startswith("one-step") is one_step
    assert ours.pvalue == pytest.approx(limit.pvalue, abs=0.03)
    assert ours.correlogram.std_errors == pytest.approx(limit.correlogram.std_errors, abs=3e-3)


@pytest.mark.slow
def test_it_holds_its_level_where_the_chi_square_does_not():
    rng = np.random.default_rng(2)
    errors = processes.garch(rng, (300, 300), 1, 0.4, 0, 0)
    series = errors[:, 1:] + 0.5 * errors[:, :-1]
    models = refit_many(pc.adapt(ARIMA(series[0], order=(0, 0, 1), trend="n").fit()), series)
    rates = [
        np.mean([pc.LjungBox(2, null=null).test(model).pvalue < 0.05 for model in models])
        for null in (pc.RandomWeighting(60, rng=rng), pc.ChiSquare())
    ]
    assert 0.02 < rates[0] < 0.085 < rates[1]


def test_blocks_catch_dependence_between_the_products():
    y = processes.arma(np.random.default_rng(3), 20001, [0.7])
    products = (y[1:] * y[:-1]).reshape(-1, 40) / y.var()
    for block, expected in [(None, np.mean(products**2)), (40, np.mean(products.sum(1) ** 2) / 40)]:
        null = pc.RandomWeighting(400, block=block, weights="two_point", rng=0)
        error = pc.LjungBox(1, null=null).test(y).correlogram.std_errors[0, 0]
        assert len(y) * error**2 == pytest.approx(expected, rel=0.15)


def test_a_report_shares_the_weights_of_a_lone_test(fit):
    null = pc.RandomWeighting(100, rng=0)
    report = pc.diagnose(fit, lags=6, null=null)
    assert report["mean"].pvalue == pytest.approx(
        pc.WeightedLjungBox(6, null=null).test(fit).pvalue
    )
    assert report["variance"].null == "one-step random weighting (100 draws)"


def test_units_do_not_matter():
    test = pc.LjungBox(6, null=pc.RandomWeighting(100, rng=0))
    pvalues = [test.test(pc.PowerGARCHAdapter(c * RETURNS, power=1)).pvalue for c in (1e-6, 1e6)]
    assert pvalues[0] == pytest.approx(pvalues[1], abs=1e-4)


def test_too_many_failed_refits_are_an_error(fit, monkeypatch):
    monkeypatch.setattr(descent, "MAX_EVALUATIONS", 1)
    with pytest.raises(pc.PortcheckError, match="too many"):
        pc.LjungBox(null=pc.RandomWeighting(50, rng=0)).test(fit)


def test_rough_settings_get_a_note_and_one_block_an_error():
    notes = " ".join(pc.LjungBox(null=pc.RandomWeighting(20, block=500)).test(Y).notes)
    assert "20 draws" in notes
    assert "few blocks" in notes
    with pytest.raises(pc.PortcheckError, match="single block"):
        pc.LjungBox(null=pc.RandomWeighting(block=1500)).test(Y)


@pytest.mark.parametrize(
    "options",
    [{"draws": 1}, {"block": 0}, {"block": "long"}, {"weights": "normal"}, {"scaling": 2}],
)
def test_bad_options_are_named(options):
    with pytest.raises(pc.PortcheckError, match=next(iter(options))):
        pc.RandomWeighting(**options)
