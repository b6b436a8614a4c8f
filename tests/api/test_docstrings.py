"""Each parameter of the public functions and classes is documented."""

import inspect
import re

import pytest

import sps_cli

CLASSES = [sps_cli.Data, sps_cli.Model, sps_cli.SPSClassifier, sps_cli.SPSRegressor]
FUNCTIONS = [found for name in sps_cli.__all__ if inspect.isfunction(found := getattr(sps_cli, name))]
METHODS = [
    method
    for owner in CLASSES
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if not name.startswith("_") and method.__module__.startswith("sps_cli")
]


@pytest.mark.parametrize(
    "public", [*FUNCTIONS, *CLASSES[2:], *METHODS], ids=lambda public: public.__qualname__
)
def test_the_docstring_names_the_parameters_and_no_others(public):
    text = inspect.getdoc(public)
    section = re.split(r"\n\w+\n-{3,}\n", text.partition("Parameters\n----------\n")[2])[0]
    headings = [line.partition(" :")[0] for line in section.splitlines() if line and not line.startswith(" ")]
    documented = {name.lstrip("*") for heading in headings for name in heading.split(", ")}
    assert documented == inspect.signature(public).parameters.keys() - {"self"}
