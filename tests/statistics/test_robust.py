import json

import numpy as np
import pytest
from statsmodels.datasets import nile

import portcheck as pc
from tests.support.reference import DATA, series

PEERS = json.loads((DATA / "peers.json").read_text())["dalla_giraitis_phillips"]
SERIES = {"sp500_last_500": series("sp500")[-500:], "nile": nile.load().data["volume"]}


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize("threshold", [2.576, 1.96, 0])
def test_it_equals_testcorr_unless_the_matrix_is_indefinite(name, threshold):
    r, replaced = PEERS[name][f"lambda_{threshold}"], []
    for lags in range(1, 11):
        result = pc.DallaGiraitisPhillips(lags, threshold).test(SERIES[name])
        indefinite = any("indefinite" in note for note in result.notes)
        replaced += [lags] * indefinite
        source = PEERS[name]["lambda_0"] if indefinite else r
        expected = source["qtilde"][lags - 1], source["qtilde_p"][lags - 1]
        assert (result.statistic, result.pvalue) == pytest.approx(expected, rel=1e-8, abs=1e-12)
    assert replaced == {("nile", 2.576): [9, 10], ("nile", 1.96): [8, 9, 10]}.get(
        (name, threshold), []
    )
    each = result.details["lag"].values()
    assert [lag["t"] for lag in each] == pytest.approx(r["ttilde"], rel=1e-8)
    assert [lag["pvalue"] for lag in each] == pytest.approx(r["ttilde_p"], rel=1e-8)
    assert list(result.correlations["correlation"]) == pytest.approx(r["ac"], rel=1e-8)
    assert list(result.correlations["upper"]) == pytest.approx(r["band"], rel=1e-8)


def test_a_nearly_singular_matrix_gets_a_note():
    assert "nearly singular" in pc.DallaGiraitisPhillips(5).test(SERIES["nile"]).notes[0]


@pytest.mark.slow
def test_it_holds_its_level_through_a_break_in_variance_and_gaps():
    samples = np.random.default_rng(0).standard_normal((300, 300)) * np.repeat([1, 5], [250, 50])
    samples[:, 7::23] = np.nan
    rate = np.mean([pc.DallaGiraitisPhillips(5).test(y).pvalue < 0.05 for y in samples])
    assert 0.02 < rate < 0.08


@pytest.mark.parametrize("threshold", [-1, np.nan, "2", True])
def test_a_bad_threshold_is_refused(threshold):
    with pytest.raises(pc.PortcheckError, match="threshold must be"):
        pc.DallaGiraitisPhillips(3, threshold)
