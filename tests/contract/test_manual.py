import re
from pathlib import Path

import portcheck as pc


def test_the_api_reference_lists_exactly_the_public_names():
    page = (Path(__file__).parents[2] / "docs" / "api.rst").read_text(encoding="utf-8")
    listed = re.findall(r"^   (\w+)$", page, re.MULTILINE)
    assert sorted(listed) == sorted(set(pc.__all__) - {"testing"})
