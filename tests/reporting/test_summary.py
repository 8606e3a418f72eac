import csv
import io
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.stattools import acf, pacf

import portcheck as pc
from portcheck.reporting.summary import Summary, Table, format_pvalue
from tests.support import reference


def named(text):
    return Summary(text, [text], [Table([text, "x"], [[text, "-1.50"]])], [text], [text])


@pytest.mark.parametrize(
    ("pvalue", "text"),
    [(1, "1.0"), (0.07, "0.070"), (0.00123, "0.0012"), (4e-4, "4.0e-04"), (0.0, "<1e-300")],
)
def test_pvalues_keep_two_digits(pvalue, text):
    assert format_pvalue(pvalue) == text


def test_an_underflow_is_shown_as_a_bound():
    summary = pc.diagnose(np.random.default_rng(0).standard_normal(20000).cumsum()).summary()
    assert "(p < 1e-300)" in summary.as_text()
    assert "&lt;1e-300" in summary.as_html()
    assert str(summary) == repr(summary) == summary.as_text()
    assert summary._repr_html_() == summary.as_html()
    assert max(map(len, summary.as_text().splitlines())) == 78


def test_names_stay_text_in_html_and_latex():
    assert named("<b>&").as_html().count("&lt;b&gt;&amp;") == 6
    assert "<b>" not in named("<b>&").as_html()
    escaped = r"{[}\textbackslash{}x\_\{\$\}\%\&\#\textasciicircum{}"
    assert named(r"[\x_{$}%&#^").as_latex().count(escaped) == 6


@given(st.sampled_from(["=", "+", "-", "@", "\t=", "\r\n-"]), st.text('ab1(,"\n=;', max_size=6))
def test_names_are_never_formulas_in_csv(start, rest):
    rows = list(csv.reader(io.StringIO(named(f"{start}A{rest}").as_csv())))
    assert [row[0][0] for row in rows] == ["'"] * 6
    assert rows[3][1] == "-1.50"


def test_correlations_agree_with_statsmodels():
    y = reference.series("gdp")
    table = pc.LjungBox(6).test(y).correlations
    np.testing.assert_allclose(table["correlation"], acf(y, nlags=6)[1:])
    np.testing.assert_allclose(table["partial"], pacf(y, 6, method="ldb")[1:])
    np.testing.assert_allclose(table["upper"], 1.959964 * table["std_error"], rtol=1e-6)
    np.testing.assert_allclose(table["usual_band"], 1.959964 / np.sqrt(202), rtol=1e-6)


def test_standard_errors_allow_for_the_fit():
    fit = ARIMA(reference.series("gdp"), order=(1, 0, 0)).fit()
    table = pc.LjungBox(null=pc.WeightedChiSquare()).test(fit).correlations
    assert table.loc[1, "std_error"] == pytest.approx(fit.arparams[0] / np.sqrt(202), rel=0.05)


def test_several_pairs_are_told_apart():
    table = pc.MixedPortmanteau(4).test(reference.series("gdp")).correlations
    assert (table.index.names, len(table)) == (["now", "past", "lag"], 12)


def test_a_missing_correlogram_has_its_reason_even_after_pickling():
    y = np.random.default_rng(0).standard_normal(9000)
    for test, reason in [(pc.SignBias(), "no correlogram"), (pc.LjungBox(4001), "at most 4000")]:
        result = pickle.loads(pickle.dumps(test.test(y)))
        with pytest.raises(pc.PortcheckError, match=reason):
            _ = result.correlations


def test_a_result_shows_its_details_and_its_simulation_error():
    text = str(pc.SignBias(null=pc.MonteCarlo(19, rng=0)).test(reference.series("gdp")).summary())
    assert "negative size" in text
    assert "standard error" in text


def test_a_table_for_a_paper_is_one_tabular_with_typeset_numbers():
    walk = np.random.default_rng(0).standard_normal(100).cumsum()
    report = pc.diagnose(walk, tests=[pc.LjungBox(5)])
    lines = report.summary().as_latex(table_only=True).splitlines()
    assert (lines[0][:15], lines[-1]) == (r"\begin{tabular}", r"\end{tabular}")
    digits, power = f"{report.pvalue:.1e}".split("e")
    assert lines[4].split(" & ")[2] == rf"${digits} \times 10^{{{int(power)}}}$"
