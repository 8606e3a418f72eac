"""Series that are tested in a batch get the row of one call each."""

import numpy as np
import pandas as pd
import pytest

import portcheck as pc
from benchmarks import processes
from benchmarks.speed.many_series import mixed_panel, panel
from portcheck.data.panels import read_panel
from portcheck.workflows import many
from portcheck.workflows.batches import batched_rows

KEYS = ["mean", "variance", "asymmetry", "nonlinearity"]


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    plain = rng.standard_normal((96, 14))
    plain[:, 2] += 3
    plain[:, 3] = processes.arma(rng, 96, [0.7])
    plain[40, 4] = 9
    plain[:, 5] = rng.random(96) < 0.08
    plain[:20, 6:8] = plain[-20:, 8] = np.nan
    plain[0, 9], plain[50, 10], plain[:, 11] = 500, np.nan, 1
    plain[:66, 12:] = np.nan
    return pd.DataFrame(plain, pd.date_range("2000", periods=96, freq="MS"))


@pytest.mark.parametrize("options", [{}, {"lags": 6, "period": (4, 12)}])
def test_a_batch_gives_the_table_of_single_calls(frame, options):
    batched = pc.diagnose_many(frame, **options)
    single = pc.diagnose_many(frame, fit=lambda y: y, **options)
    pd.testing.assert_frame_equal(batched, single, rtol=1e-8)
    assert batched.loc[3, "advice"]
    assert batched.loc[4, "events"] == 1
    assert batched.loc[0, KEYS].tolist() == pytest.approx(
        [result.pvalue for result in pc.diagnose(frame[0], **options)]
    )


def test_only_series_that_need_care_are_left_to_single_calls(frame):
    rows = batched_rows(list(read_panel(frame, (None, None, None)).items), None, None, 0.05, 1)
    assert set(range(14)) - set(rows) == {9, 11}


def test_a_mapping_of_arrays_and_series_is_batched_too(frame):
    items = [frame[0], frame[1], frame[0].to_numpy(), frame[1].to_numpy(), frame[1][::-1]]
    assert set(batched_rows(items, None, None, 0.05, 1)) == {0, 1, 2, 3}
    table = pc.diagnose_many(items)
    assert table["pvalue"].tolist() == pytest.approx([pc.diagnose(y).pvalue for y in items])


def test_faulty_series_with_gaps_of_their_own_get_the_advice_of_single_calls():
    frame = mixed_panel(60)
    frame.iloc[:, 1::6] += 3 * np.sin(np.arange(120) * np.pi / 6)[:, None]
    frame.iloc[70:, 3::12] += 4
    batched, single = pc.diagnose_many(frame), pc.diagnose_many(frame, fit=lambda y: y)
    pd.testing.assert_frame_equal(batched, single, rtol=1e-6)
    assert {"ar", "seasonal", "event"} <= set(batched["kind"])
    assert batched["rejected"][frame.isna().any()].any()


def test_days_with_different_gaps_get_the_rows_of_single_calls():
    dates = pd.date_range("2020", periods=300)
    frame = pd.DataFrame(np.random.default_rng(0).standard_normal((300, 4)), dates)
    frame[1] += 4 * dates.is_month_end
    frame.iloc[50, :2] = frame.iloc[90, 2:] = np.nan
    batched, single = pc.diagnose_many(frame), pc.diagnose_many(frame, fit=lambda y: y)
    pd.testing.assert_frame_equal(batched, single, rtol=1e-6)
    assert batched.loc[1, "kind"] == "day_of_month"


def test_a_series_that_only_the_whole_panel_rejects_gets_its_advice(monkeypatch):
    frame = panel(40)
    frame.iloc[1:] += 0.4 * frame.to_numpy()[:-1]
    whole = pc.diagnose_many(frame)
    monkeypatch.setattr(many, "_BATCH_VALUES", 240)
    pd.testing.assert_frame_equal(pc.diagnose_many(frame), whole, rtol=1e-6)
    assert (whole["pvalue"][whole["rejected"]] > 0.05 * 2 / 40).any()
