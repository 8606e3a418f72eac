"""The folders import each other in one direction, and the contract of adapters stays small."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np

import portcheck as pc

PACKAGE = Path(pc.__file__).parent
ROOT = Path(__file__).parents[2]
# Each may import those before it. Other files at the top of the package come before them all.
LAYERS = ["numerics", "data", "model", "adapters", "reporting", "nulls", "statistics"]
LAYERS += ["looks", "diagnosis", "workflows", "testing"]
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imported(path):
    """Yield every module that a file imports, inside functions and for type checks too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield whole if whole in FILES else node.module


IMPORTS = {name: set(imported(path)) for name, path in FILES.items() if name != "portcheck"}


def layer(module):
    folder = module.split(".")[1]
    return LAYERS.index(folder) if folder in LAYERS else -1


def test_a_folder_imports_only_those_before_it():
    assert {path.name for path in PACKAGE.iterdir() if any(path.glob("*.py"))} < set(LAYERS)
    edges = [(name, other) for name in IMPORTS for other in IMPORTS[name] & set(FILES)]
    assert not [name for name, other in edges if other == "portcheck"]
    assert not [(name, other) for name, other in edges if layer(other) > layer(name)]


def test_no_files_import_each_other():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= set(IMPORTS)  # a circle raises


def test_only_adapters_know_the_modelling_libraries():
    for name, modules in IMPORTS.items():
        if layer(name) < LAYERS.index("adapters"):
            assert not {module.split(".")[0] for module in modules} & {"statsmodels", "arch"}, name


def test_the_manual_gives_every_public_name_of_an_adapter():
    class Constant(pc.ModelAdapter):
        def moments(self, params, y):
            return params[0], params[1]

    model = Constant(np.random.default_rng(0).standard_normal(50), [0.0, 1.0])
    pc.diagnose(model).summary()
    public = {name for name in dir(model) if not name.startswith("_")}
    template = (ROOT / "docs" / "_templates" / "object.rst").read_text(encoding="utf-8")
    members = re.search(r'"ModelAdapter": "(.*)"', template)[1]
    attributes = pc.ModelAdapter.__doc__.partition("Attributes")[2].partition("Notes")[0]
    assert len(public) <= 24
    assert public <= set(re.findall(r"\w+", f"{members} {attributes}"))
