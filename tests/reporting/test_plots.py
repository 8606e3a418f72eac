import pickle
import sys

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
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


def test_the_report_shows_its_own_numbers_even_after_pickling(quarterly):
    report = pickle.loads(pickle.dumps(pc.diagnose(quarterly)))
    residuals, *correlograms, by_lag, quantiles = report.plot().axes
    assert pd.Timestamp(residuals.lines[0].get_xdata()[0]) == pd.Timestamp("1959-04-01")
    for ax, (key, result) in zip(correlograms, report.results.items(), strict=True):
        assert ax.get_title("left").startswith(key)
        points = ax.collections[1].get_offsets()
        np.testing.assert_allclose(points[:, 1], result.correlations["correlation"])
    lines = {line.get_label(): line for line in by_lag.lines}
    assert lines["asymmetry"].get_ydata()[-1] == pytest.approx(report["asymmetry"].pvalue)
    assert quantiles.lines[0].get_xdata()[0] == pytest.approx(stats.norm.ppf(0.5 / 202))


def test_a_result_draws_both_bands_on_the_given_axes(quarterly):
    figure, ax = pyplot.subplots()
    result = pc.LjungBox(5).test(quarterly)
    assert result.plot(ax=ax) is figure
    table = result.correlations
    assert ax.lines[0].get_ydata()[0] == pytest.approx(table["usual_band"].iloc[0])
    heights = ax.collections[-1].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose(np.unique(heights[heights > 0]), np.sort(table["upper"]))


@pytest.mark.parametrize(
    ("options", "panels"),
    [
        ({"tests": [pc.SignBias()]}, 2),
        ({"tests": [pc.MixedPortmanteau(), pc.Nyblom()]}, 4),
        ({"tests": "all", "lags": 1}, 7),
        ({"null": pc.MonteCarlo(9, rng=0)}, 7),
    ],
)
def test_every_kind_of_report_has_a_figure(quarterly, options, panels):
    assert len(pc.diagnose(quarterly, **options).plot().axes) == panels


def test_names_from_the_data_are_not_read_as_formulas():
    frame = pd.DataFrame(reference.series("macro")[:, :2], columns=[r"$\oops", "US$"])
    figure = pc.diagnose(VAR(frame).fit(1)).plot()
    figure.draw_without_rendering()
    assert any("oops" in text.get_text() for text in figure.axes[1].get_legend().get_texts())


def test_without_matplotlib_the_error_names_the_extra(quarterly, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for drawable in (pc.diagnose(quarterly), pc.LjungBox().test(quarterly)):
        with pytest.raises(ImportError, match="'plot' extra"):
            drawable.plot()
