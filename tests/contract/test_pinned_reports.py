"""The default report's p-values, looks and events on varied fits.

To pin them again: ``python -m tests.contract.test_pinned_reports``.
"""

import json

import numpy as np
import pytest

import portcheck as pc
from tests.support import reference
from tests.support.fits import FITS

pytestmark = pytest.mark.filterwarnings("ignore")

PINNED = reference.DATA / "pinned_reports.json"
# Where an optimiser finds the parameters, its stopping point moves with the processor.
CLOSED_FORM = ("bare", "AutoReg", "residuals", "sunspots", "OLS", "WLS", "VAR", "forecasts")


def values(report):
    pvalues = {"verdict": report.pvalue}
    for key, result in report.results.items():
        pvalues[key] = result.pvalue
        pvalues |= {f"{key}.{name}": look.pvalue for name, look in result.looks.items()}
    events = report.events.assign(time=report.events["time"].astype(str))
    return {"seasons": list(report.seasons), "pvalues": pvalues, "events": events.values.tolist()}


def logs(pvalues):
    return np.log(np.maximum(list(pvalues), 1e-300))


@pytest.fixture(scope="module")
def pinned():
    return json.loads(PINNED.read_text())


@pytest.mark.parametrize("name", FITS)
def test_the_default_report_stands(name, pinned):
    expected, found = pinned[name], values(pc.diagnose(FITS[name]()))
    tolerance = 1e-4 if name.startswith(CLOSED_FORM) else 2e-2
    near = {"rel": tolerance, "abs": tolerance}
    assert (found["seasons"], [*found["pvalues"]]) == (expected["seasons"], [*expected["pvalues"]])
    assert logs(found["pvalues"].values()) == pytest.approx(
        logs(expected["pvalues"].values()), **near
    )
    for event, (time, kind, size, pvalue, isolated) in zip(
        found["events"], expected["events"], strict=True
    ):
        assert (event[0], event[1], event[4]) == (time, kind, isolated)
        assert [event[2], *logs([event[3]])] == pytest.approx([size, *logs([pvalue])], **near)


if __name__ == "__main__":
    reports = {name: json.dumps(values(pc.diagnose(fit()))) for name, fit in FITS.items()}
    rounded = {
        name: json.loads(text, parse_float=lambda number: float(f"{float(number):.7g}"))
        for name, text in reports.items()
    }
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in rounded.items())
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
