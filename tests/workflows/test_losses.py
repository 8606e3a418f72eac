"""The columns by which `compare` ranks forecasts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import portcheck as pc

DATES = pd.date_range("2000", periods=200, freq="MS")
Y, *NOISE = (pd.Series(each, DATES) for each in np.random.default_rng(0).normal(size=(5, 200)))
NEW = ["loss", "loss_pvalue", "best_set"]


def ranked(*errors, horizon=1, **options):
    fits = {at: pc.ForecastErrors(Y, Y - each, horizon) for at, each in enumerate(errors)}
    return pc.compare(fits, **options)


def test_at_one_step_it_is_the_corrected_diebold_mariano_test():
    table, d = ranked(NOISE[0], 1.2 * NOISE[1]), (1.2 * NOISE[1]) ** 2 - NOISE[0] ** 2
    # Harvey, Leybourne and Newbold (1997)
    statistic = d.mean() / np.sqrt(d.var(ddof=0) / 200) * np.sqrt(199 / 200)
    assert table["loss_pvalue"].tolist() == pytest.approx([1, 2 * stats.t.sf(statistic, 199)])
    assert table["loss"].tolist() == pytest.approx(
        [np.mean(NOISE[0] ** 2), 1.44 * np.mean(NOISE[1] ** 2)]
    )
    assert list(table)[-4:] == ["notes", *NEW]


def test_with_overlap_it_is_a_cosine_estimate_and_allows_for_the_pick():
    errors = NOISE[0], 1.3 * NOISE[1], 3 * NOISE[2]
    d, squares = (errors[1].abs() - errors[0].abs()).to_numpy(), []
    for j in range(1, 200 // 8 + 1):
        projection = np.sqrt(2 / 200) * d @ np.cos(np.pi * j * (np.arange(200) + 0.5) / 200)
        gain = np.sin(4 * np.pi * j / 400) / (4 * np.sin(np.pi * j / 400))
        squares.append((projection / gain) ** 2)
    single = 2 * stats.t.sf(d.mean() / np.sqrt(np.mean(squares) / 200), len(squares))
    table = ranked(*errors, horizon=4, loss="absolute")
    assert table["loss_pvalue"][1] == pytest.approx(1 - (1 - single) ** 3)
    assert table["best_set"][[0, 2]].tolist() == [True, False]


def test_units_and_copies_change_nothing():
    usual = ranked(NOISE[0], 1.2 * NOISE[1])
    tiny = ranked(NOISE[0], 1.2 * NOISE[1], NOISE[0], loss=lambda y, f: 1e-30 * (y - f) ** 2)
    assert tiny["loss_pvalue"].tolist() == pytest.approx(usual["loss_pvalue"][[0, 1, 0]].tolist())
    assert tiny["best_set"].tolist() == usual["best_set"][[0, 1, 0]].tolist()


def test_only_the_shared_dates_count():
    table = ranked(NOISE[0].where(DATES[150] > DATES), NOISE[1].where(DATES[50] <= DATES))
    assert table["loss"].tolist() == pytest.approx(
        [np.mean(each[50:150] ** 2) for each in NOISE[:2]]
    )
    assert table["nobs"].tolist() == [150, 150]
    assert table["notes"].str.contains("100 dates").all()


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (pc.ForecastErrors(Y[100:], NOISE[1][100:]), "no dates"),
        (pc.ForecastErrors(2 * Y, NOISE[1]), "actual values differ"),
    ],
)
def test_forecasts_of_other_values_are_not_ranked(other, words):
    table = pc.compare({"a": pc.ForecastErrors(Y[:100], NOISE[0][:100]), "b": other})
    assert table[NEW].isna().all().all()
    assert table["notes"].str.contains(words).all()


def test_a_cross_validation_is_compared_as_it_is():
    data = pd.DataFrame({"ds": DATES, "cutoff": DATES.shift(-1), "y": Y}).reset_index(drop=True)
    data = data.assign(a=(Y - NOISE[0]).to_numpy(), b=(Y - 2 * NOISE[1]).to_numpy())
    np.testing.assert_allclose(pc.compare(data)[NEW[:2]], ranked(NOISE[0], 2 * NOISE[1])[NEW[:2]])


@pytest.mark.parametrize("loss", ["mape", lambda y, f: np.mean(y - f), lambda y, f: y * np.nan])
def test_a_bad_loss_is_refused(loss):
    with pytest.raises(pc.PortcheckError, match="loss"):
        ranked(NOISE[0], NOISE[1], loss=loss)


def test_backtests_have_the_quantile_or_the_joint_loss():
    def reports(*levels, **es):
        options = {"null": pc.MonteCarlo(19, rng=0), **es}
        return {at: pc.backtest(Y, a, var=-1.6 - at, **options) for at, a in enumerate(levels)}

    hits = Y < -1.6
    assert pc.compare(reports(0.05, 0.05))["loss"][0] == pytest.approx(
        np.mean((0.05 - hits) * (Y + 1.6))
    )
    joint = pc.compare(reports(0.05, 0.05, es=-3.0))
    expected = -(hits * (-1.6 - Y)).mean() / (0.05 * -3) + 1.6 / 3 + np.log(3) - 1
    assert joint["loss"][0] == pytest.approx(expected)
    assert list(joint)[-5:] == ["traffic_light", "shortfall_size", *NEW]
    assert pc.compare(reports(0.05, 0.01))[NEW].isna().all().all()


def test_a_cross_validation_has_the_loss_of_every_lead():
    walk = Y.cumsum()
    parts = (
        pd.DataFrame(
            {
                "y": walk,
                "a": walk.shift(lead),
                "b": walk + 1.2 * NOISE[lead],
                "cutoff": DATES.shift(-lead),
            }
        )
        for lead in (1, 2, 3)
    )
    data = pd.concat(parts).dropna().rename_axis("ds").reset_index()
    expected = [np.mean((data["y"] - data[name]) ** 2) for name in "ab"]
    assert pc.compare(data)["loss"].tolist() == pytest.approx(expected)


def test_a_constant_difference_is_certain():
    table = ranked(NOISE[0] + 10, NOISE[0] + 11, loss="absolute")
    assert table["loss_pvalue"].tolist() == pytest.approx([1, 0], abs=1e-9)
    assert table["best_set"].tolist() == [True, False]
