"""Every argument and attribute that a release offered is still there, in its place.

To add those of a release, run this file with that release on the path:
``PYTHONPATH=RELEASE python tests/contract/test_released.py``.
"""

import dataclasses
import inspect
import json
import re
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from statsmodels.datasets import sunspots
from statsmodels.tsa.api import AutoReg

import portcheck as pc
import portcheck.testing

RECORD = Path(__file__).parents[1] / "support" / "released.json"
RELEASED = json.loads(RECORD.read_text())
# Users get these from functions, and never construct them.
NOT_CONSTRUCTED = ("DiagnosticReport", "Improvement")


def find(name):
    return reduce(getattr, name.split("."), pc)


def arguments(function):
    """Return those that may go by position, in order; all the names; and those with a default."""
    listed = inspect.signature(function).parameters.values()
    named = [each for each in listed if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return {
        "positional": [each.name for each in named if each.kind != each.KEYWORD_ONLY],
        "named": [each.name for each in named],
        "optional": [each.name for each in named if each.default is not each.empty],
    }


def documented(kind):
    """Return the names in the Attributes section of a class's docstring."""
    section = re.search(r"Attributes\n-+\n(.*?)(\n\n\w+\n-+|\Z)", inspect.getdoc(kind) or "", re.S)
    lines = re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", section[1], re.M) if section else []
    return [name for line in lines for name in line.split(", ")]


def attributes(kind):
    """Return what a class has, and what its docstring says that its instances have."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    return {*dir(kind), *(each.name for each in fields), *documented(kind)}


def surface(docs):
    """Return the arguments and attributes of all that the manual in the folder `docs` lists."""
    template = (docs / "_templates" / "object.rst").read_text(encoding="utf-8")
    members = dict(re.findall(r'"(\w+)": "(.*)"', template))
    page = (docs / "api.rst").read_text(encoding="utf-8")
    found = {}
    for name in re.findall(r"^   ([\w.]+)$", page, re.M):
        thing, found[name] = find(name), {}
        is_error = inspect.isclass(thing) and issubclass(thing, Exception)
        if name not in NOT_CONSTRUCTED and not is_error:
            found[name] = arguments(thing)
        if inspect.isclass(thing):
            listed = re.findall(r"\w+", members.get(name, ""))
            listed += [each for each in ("test", "by_lag") if hasattr(thing, each)]
            given = set(found[name].get("named", ())) & attributes(thing)
            found[name]["attributes"] = sorted({*listed, *documented(thing), *given})
            methods = [each for each in listed if inspect.isfunction(getattr(thing, each, None))]
            found |= {f"{name}.{each}": arguments(getattr(thing, each)) for each in methods}
    return found


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_name_keeps_its_arguments_and_attributes(name):
    thing, released = find(name), RELEASED[name]
    if "attributes" in released:
        assert set(released["attributes"]) <= attributes(thing)
    if "named" in released:
        now = arguments(thing)
        assert now["positional"][: len(released["positional"])] == released["positional"]
        assert set(released["named"]) <= set(now["named"])
        required = set(now["named"]) - set(now["optional"])
        assert required <= set(released["named"]) - set(released["optional"])


def test_share_and_weight_are_one_value():
    numbers = "mine", 1.0, 0.5, 1, 100, "none"
    result = pc.TestResult(*numbers, share=0.25)
    results = [
        result,
        pc.TestResult(*numbers, (), "", None, None, {}, None, {}, None, 2.0),
        dataclasses.replace(result, share=1.0),
        dataclasses.replace(result, weight=1.0),
        dataclasses.replace(result, pvalue=0.1),
    ]
    assert [each.share for each in results] == [0.25, 2, 1, 1, 0.25]
    assert [each.weight for each in results] == [0.25, 2, 1, 1, 0.25]


def test_the_pair_and_errors_of_omitted_variables_leave_its_pvalue():
    y, x = np.random.default_rng(0).standard_normal((2, 200))
    fit, usual = AutoReg(y, 1).fit(), {"pair": ("level", "level"), "errors": "martingale"}
    with pytest.warns(UserWarning, match="no effect"):
        other = pc.OmittedVariables(x, errors="iid")
    pvalues = [test.test(fit).pvalue for test in (pc.OmittedVariables(x, **usual), other)]
    assert pvalues == pytest.approx([pc.OmittedVariables(x).test(fit).pvalue] * 2)


def test_the_first_suggestion_on_a_question_has_its_advice():
    report = AutoReg(sunspots.load().data["SUNACTIVITY"], 1).fit().diagnose()
    first, second, *_ = report.suggestions
    assert (first.advice, second.advice) == (report.advice["mean"], second.text)


def add_release():
    """Join what the imported release offers with the record."""
    for name, offered in surface(Path(pc.__file__).parents[1] / "docs").items():
        record = RELEASED.setdefault(name, {})
        record.pop("positional", None)  # the last release has the same places, or more
        for key, names in offered.items():
            record[key] = list(dict.fromkeys([*record.get(key, ()), *names]))
    lines = (f"{json.dumps(name)}: {json.dumps(each)}" for name, each in sorted(RELEASED.items()))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    add_release()
