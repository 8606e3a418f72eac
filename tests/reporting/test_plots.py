import pickle
import sys

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from matplotlib import pyplot
from matplotlib.text import Text
from scipy import stats
from statsmodels.tsa.api import VAR

import portcheck as pc
from tests.support import reference

mpl.use("Agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def quarterly():
    return pd.Series(reference.series("gdp"), pd.period_range("1959Q2", periods=202, freq="Q"))


def panels(report, **options):
    figure = report.plot(**options)
    figure.draw_without_rendering()
    return {ax.get_label(): ax for ax in figure.axes}


def texts(artist):
    return " ".join(text.get_text() for text in artist.findobj(Text))


def test_the_report_shows_its_own_numbers_even_after_pickling(quarterly):
    report = pickle.loads(pickle.dumps(pc.diagnose(quarterly, 8)))
    found = panels(report, figsize=(8, 9))
    assert found["mean"].figure.figure.get_size_inches().tolist() == [8, 9]
    assert pd.Timestamp(found["residuals"].lines[0].get_xdata()[0]) == pd.Timestamp("1959-04-01")
    for key in ("mean", "variance"):
        assert found[key].get_title("left").startswith(key)
        points = found[key].collections[1].get_offsets()
        np.testing.assert_allclose(points[:, 1], report[key].correlations["correlation"])
    assert found["quantiles"].lines[0].get_xdata()[0] == pytest.approx(stats.norm.ppf(0.5 / 202))
    lowest = found["quantiles"].collections[0].get_paths()[0].vertices[:, 1].min()
    assert lowest == pytest.approx(stats.norm.ppf(1 - 0.975 ** (1 / 202)))
    heights, edges, _ = found["histogram"].patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(1)
    curve = found["histogram"].lines[0]
    np.testing.assert_allclose(curve.get_ydata(), stats.norm.pdf(curve.get_xdata()))


def test_a_seasonal_pattern_leads_and_is_in_the_order_of_the_calendar():
    dates = pd.date_range("2001-05", periods=150, freq="MS")
    y = pd.Series(np.random.default_rng(0).standard_normal(150) + 2 * (dates.month == 3), dates)
    found = panels(pc.diagnose(y))
    assert list(found)[:2] == ["means 12", "residuals"]
    expected = ((y - y.mean()) / y.std(ddof=0)).groupby(dates.month).mean()
    np.testing.assert_allclose([bar.get_height() for bar in found["means 12"].patches], expected)
    assert found["means 12"].get_xticklabels()[2].get_text() == "Mar"
    marks = {line.get_label(): line for line in found["mean"].lines}["seasonal lag"]
    assert list(marks.get_xdata()) == [12, 24]


def test_events_are_marked_and_dated():
    y = np.random.default_rng(0).standard_normal(200) + 3 * (np.arange(200) >= 120)
    y[40], y[60:65] = 9, np.nan
    ax = panels(pc.diagnose(pd.Series(y, range(1801, 2001))))["residuals"]
    marks = {line.get_label(): line.get_xdata()[0] for line in ax.lines}
    assert (marks["outlier"], marks["level shift"]) == (1841, 1921)
    assert {text.get_text() for text in ax.texts} == {"1841", "1921"}
    assert np.isnan(ax.lines[0].get_ydata()).sum() == 5


def test_asymmetry_leads_after_a_symmetric_garch():
    fit = arch_model(reference.series("sp500")[:2000], dist="t").fit(disp="off")
    found = panels(pc.diagnose(fit))
    assert next(iter(found)) == "asymmetry"
    nu, curve = fit.params["nu"], found["histogram"].lines[0]
    density = stats.t.pdf(curve.get_xdata(), nu, scale=np.sqrt(1 - 2 / nu))
    np.testing.assert_allclose(curve.get_ydata(), density)


@pytest.mark.parametrize("figsize", [5, (5,), (0, 4), ("a", "b"), (np.nan, 3)])
def test_a_bad_size_is_refused(quarterly, figsize):
    with pytest.raises(pc.PortcheckError, match="width and a height"):
        pc.diagnose(quarterly).plot(figsize)


def test_a_result_draws_both_bands_on_the_given_axes(quarterly):
    figure, ax = pyplot.subplots()
    result = pc.LjungBox(5).test(quarterly)
    assert result.plot(ax=ax) is figure
    table = result.correlations
    assert ax.lines[0].get_ydata()[0] == pytest.approx(table["usual_band"].iloc[0])
    heights = ax.collections[-1].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(np.unique(heights[heights > 0]), np.sort(table["upper"]))


@pytest.mark.parametrize(
    ("options", "correlograms"),
    [
        ({"tests": [pc.SignBias()]}, set()),
        ({"tests": [pc.MixedPortmanteau(), pc.Nyblom()]}, {pc.MixedPortmanteau().name}),
        ({"tests": "portmanteau", "lags": 1}, {"mean", "variance"}),
        ({"null": pc.MonteCarlo(9, rng=0)}, {"mean", "variance"}),
    ],
)
def test_every_kind_of_report_has_a_figure(quarterly, options, correlograms):
    found = {ax.get_label() for ax in pc.diagnose(quarterly, **options).plot().axes}
    assert found >= {"residuals", "histogram", "quantiles", *correlograms}


def test_a_var_names_its_series_and_pairs_and_reads_no_name_as_a_formula():
    frame = pd.DataFrame(reference.series("macro"), columns=[r"$\oops$", "US$", "inv"])
    found = panels(pc.diagnose(VAR(frame).fit(1)))
    assert "oops" in texts(found["residuals"])
    assert "past inv → US$" in texts(found["mean"])


def test_without_matplotlib_the_error_names_the_extra(quarterly, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for drawable in (pc.diagnose(quarterly), pc.LjungBox().test(quarterly)):
        with pytest.raises(ImportError, match="'plot' extra"):
            drawable.plot()
