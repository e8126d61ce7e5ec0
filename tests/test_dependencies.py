"""What the source imports is declared, and does not merely come with another package."""

import re
import sys
import tomllib
from importlib.metadata import packages_distributions

from tests.test_structure import ROOT, imports


def distribution(requirement):
    return re.sub(r"[-_.]+", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    declared = set(map(distribution, project["dependencies"] + extras["numba"] + extras["dask"]))
    own = {"obstoolbox", "blocks"}
    sources = [path for package in own for path in (ROOT / package).rglob("*.py")]
    imported = {module.split(".")[0] for path in sources for module in imports(path)}
    assert {"numpy", "h5py"} <= imported
    imported.remove("matplotlib_inline")  # read only where it is the backend that is running
    providers = packages_distributions()
    undeclared = [
        name
        for name in sorted(imported - own - sys.stdlib_module_names)
        if declared.isdisjoint(map(distribution, providers.get(name, [name])))
    ]
    assert not undeclared
