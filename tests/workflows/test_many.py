import warnings

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch import arch_model
from distributed import Client, LocalCluster, get_worker
from statsmodels.stats.multitest import multipletests
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.sarimax import SARIMAX

import portcheck as pc
from benchmarks import processes
from tests.support import reference

QUESTIONS = ["mean", "variance", "asymmetry", "nonlinearity"]


@pytest.fixture(scope="module")
def wide():
    rng = np.random.default_rng(0)
    dates = pd.date_range("2000", periods=150, freq="MS")
    frame = pd.DataFrame(rng.standard_normal((150, 4)), dates, list("dcba"))
    frame["ar2"] = processes.arma(rng, 150, ar=[0.2, 0.6])
    frame.iloc[:20, 1] = np.nan
    frame.iloc[70, 2] = np.nan
    frame["flat"] = 1.0
    return frame


def long_form(wide, names=("id", "time", "value")):
    long = wide.rename_axis(names[1]).reset_index()
    return long.melt(names[1], var_name=names[0], value_name=names[2]).dropna()


def test_rows_are_the_reports_with_false_discovery_control(wide):
    table = pc.diagnose_many(wide)
    assert list(table.index) == list(wide.columns)
    report = pc.diagnose(wide["c"].dropna())
    assert table.loc["c", QUESTIONS].tolist() == pytest.approx([result.pvalue for result in report])
    assert (table.loc["c", "pvalue"], table.loc["c", "nobs"]) == pytest.approx((report.pvalue, 130))
    ran = table.drop("flat")
    np.testing.assert_allclose(ran["adjusted"], multipletests(ran["pvalue"], method="fdr_bh")[1])
    assert list(ran.index[ran["rejected"]]) == list(ran.index[ran["advice"] != ""]) == ["ar2"]
    assert "constant" in table.loc["flat", "reason"]
    assert table.loc["flat", "rejected"] is pd.NA


def test_every_form_of_data_gives_the_same_table(wide):
    expected = pc.diagnose_many(wide)
    names = {"id": "shop", "time": "day", "value": "sales"}
    shuffled = long_form(wide, list(names.values())).sample(frac=1, random_state=0)
    long = long_form(wide)
    for table in [
        pc.diagnose_many(shuffled, **names).loc[wide.columns],
        pc.diagnose_many(long_form(wide, ("unique_id", "ds", "y"))),
        pc.diagnose_many(pl.DataFrame({name: long[name].to_list() for name in long})),
        pc.diagnose_many(dict(wide.items())),
    ]:
        pd.testing.assert_frame_equal(table, expected, check_names=False)


def test_series_with_calendars_of_their_own_get_no_gaps():
    values = np.random.default_rng(0).standard_normal(60)
    parts = [
        pd.DataFrame({"id": day, "time": pd.date_range("2020", periods=60, freq=day)})
        for day in ("W-MON", "W-THU")
    ]
    table = pc.diagnose_many(pd.concat(parts).assign(value=np.tile(values, 2)))
    assert not table["notes"].str.contains("gaps").any()
    np.testing.assert_allclose(table["pvalue"], table["pvalue"].iloc[0])


def test_failures_become_rows_and_warnings_are_counted(wide):
    def fit(y):
        if y.name == "a":
            raise ZeroDivisionError("no luck")
        warnings.warn("careful", DeprecationWarning, stacklevel=1)
        y.iloc[0] = 0.0
        return y

    long = long_form(wide)
    before = wide.copy()
    with pytest.warns(UserWarning, match="DeprecationWarning for . of 6 series") as caught:
        tables = [pc.diagnose_many(data, fit) for data in (wide, pd.concat([long, long[:1]]))]
    assert len(caught) == 2
    assert tables[0].loc["a", "reason"] == "ZeroDivisionError: no luck"
    assert "appears twice" in tables[1].loc["d", "reason"]
    pd.testing.assert_frame_equal(wide, before)
    with pytest.warns(UserWarning, match="Every series failed"):
        assert pc.diagnose_many(wide[["flat"]])["adjusted"].isna().all()


@pytest.mark.parametrize(
    ("change", "options", "error"),
    [
        (lambda wide: wide, {"lags": 0}, pc.PortcheckError),
        (lambda wide: wide, {"fit": "arima"}, TypeError),
        (lambda wide: wide, {"id": "z"}, pc.PortcheckError),
        (lambda wide: wide[[]], {}, pc.PortcheckError),
        (lambda wide: wide["a"], {}, TypeError),
        (lambda wide: long_form(wide).assign(time="soon"), {}, pc.PortcheckError),
    ],
)
def test_bad_input_raises_before_any_work(wide, change, options, error):
    with pytest.raises(error):
        pc.diagnose_many(change(wide), **options)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_table(wide):
    def fit(y):
        return ARIMA(y, order=(1, 0, 0)).fit()

    def locate(y):
        raise LookupError(get_worker().address)

    frame = wide.drop(columns="flat").assign(empty=np.nan)
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        table = pc.diagnose_many(frame, fit, n_jobs=-1)
        with pytest.warns(UserWarning, match="LookupError: tcp://127.0.0.1"):
            pc.diagnose_many(frame[["a"]], locate, n_jobs=-1)
    pd.testing.assert_frame_equal(table, pc.diagnose_many(frame, fit))
    assert table["pvalue"].notna().sum() == 5


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.slow
def test_workers_give_the_serial_table_and_count_the_warnings(wide, backend):
    airline = SARIMAX(wide["d"].cumsum(), order=(0, 1, 1), seasonal_order=(0, 1, 1, 12))
    fits = dict.fromkeys("abc", airline.smooth([0.1, -0.6, 1.0]))  # its arrays pass 1 MB

    def fit(given):
        warnings.warn("careful", RuntimeWarning, stacklevel=1)
        return given

    serial, filters = pc.diagnose_many(fits, tests="portmanteau"), list(warnings.filters)
    with pytest.warns(UserWarning, match="for 3 of 3"), joblib.parallel_config(backend):
        table = pc.diagnose_many(fits, fit, tests="portmanteau", n_jobs=2)
    pd.testing.assert_frame_equal(table, serial)
    assert table["pvalue"].notna().all()
    assert warnings.filters == filters


def test_period_and_events_reach_the_tables(wide):
    y = wide["d"].to_numpy() + np.tile([1.0, 0, 0, -1, 0], 30)
    y[70] += 12
    report = pc.diagnose(y, period=5)
    assert report["mean"].pvalue != pytest.approx(pc.diagnose(y)["mean"].pvalue)
    assert pc.compare({"y": y}, period=5).loc["y", "mean"] == pytest.approx(report["mean"].pvalue)
    table = pc.diagnose_many([y, np.ones(50)], period=5)
    assert (table.loc[0, "mean"], list(table.columns[-3:])) == (
        pytest.approx(report["mean"].pvalue),
        ["events", "kind", "gain"],
    )
    assert table.loc[0, "events"] == len(report.events) > 0
    assert table.loc[1, "events"] is pd.NA


def test_compare_keeps_diffuse_starts_of_different_kinds_apart(wide):
    y = wide["ar2"].cumsum()
    fits = {
        (exact, ar): SARIMAX(y, order=(ar, 1, 0), use_exact_diffuse=exact).fit(disp=0)
        for exact, ar in [(True, 1), (True, 2), (False, 2)]
    }
    assert pc.compare(fits, tests=pc.LjungBox())["aic"].isna().tolist() == [False, False, True]


def test_compare_shows_criteria_only_for_the_same_observations():
    returns = reference.series("sp500")[:1500]
    fits = {
        "lagged": arch_model(returns, mean="AR", lags=2).fit(disp="off"),
        "garch": arch_model(returns).fit(disp="off"),
        "gjr": arch_model(returns, o=1).fit(disp="off"),
        "scaled": arch_model(2 * returns).fit(disp="off"),
        "raw": returns,
    }
    table = pc.compare(fits, lags=5)
    assert list(table.index) == list(fits)
    report = fits["gjr"].diagnose(lags=5)
    assert table.loc["gjr", QUESTIONS].tolist() == pytest.approx(
        [result.pvalue for result in report]
    )
    assert table.loc["gjr", "rejected"] == report.rejected
    assert table["aic"].dropna().to_dict() == {name: fits[name].aic for name in ("garch", "gjr")}
    assert table.loc[table["bic"].isna(), "notes"].str.contains("AIC").all()
    assert pc.compare({name: fits[name] for name in ("lagged", "garch")})["aic"].isna().all()


def test_compare_names_the_model_that_fails():
    with pytest.raises(pc.PortcheckError, match="'flat'"):
        pc.compare({"flat": np.ones(50)})
    with pytest.raises(TypeError, match="map names"):
        pc.compare([np.arange(50)])


def test_a_long_frame_may_keep_its_ids_and_times_in_the_index(wide):
    expected = pc.diagnose_many(long_form(wide))["pvalue"]
    for levels in (["id", "time"], ["time"]):
        found = pc.diagnose_many(long_form(wide).set_index(levels))["pvalue"]
        pd.testing.assert_series_equal(found, expected, check_names=False)


@pytest.mark.parametrize("levels", [[], ["day"], ["shop", "day"]])
def test_stacked_series_are_never_tested_as_one(wide, levels):
    long = long_form(wide, ("shop", "day", "sales"))
    long = long.set_index(levels) if levels else long
    with pytest.raises(pc.PortcheckError, match="stacks several series"):
        pc.diagnose_many(long)
    assert len(pc.diagnose_many(long, id="shop", time="day", value="sales")) == wide.shape[1]
