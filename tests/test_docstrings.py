"""The docstrings of the public names: their sections, and their examples."""

import dataclasses
import doctest
import importlib
import inspect
import re

import pytest

PUBLIC = {
    f"{package}.{name}": getattr(module, name)
    for package in ("cosim", "fmu_build", "pycontrol")
    for module in [importlib.import_module(package)]
    for name in module.__all__
    if callable(getattr(module, name))
}
WITH_EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]


def parameters(thing):
    if dataclasses.is_dataclass(thing):
        own = (f for f in dataclasses.fields(thing) if f.name in inspect.get_annotations(thing))
        return [field.name for field in own if "derived" not in field.metadata]
    function = vars(thing).get("__init__") if inspect.isclass(thing) else thing
    if not inspect.isfunction(function) or getattr(thing, "_is_protocol", False):
        return []
    return [name for name in inspect.signature(function).parameters if name != "self"]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_parameter_and_the_result_is_described(name):
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    headings = re.findall(r"^([\w, *]+?)(?: :.*)?\n {4}\S", text, re.M)
    described = {word.strip("* ") for heading in headings for word in heading.split(",")}
    assert [each for each in parameters(thing) if each not in described] == []
    assert inspect.isclass(thing) or "Returns\n-------" in text


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_gives_what_it_shows(name):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for test in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(test)
    assert (runner.failures, runner.tries > 0) == (0, True)


def test_the_main_names_have_an_example():
    main = ["cosim.run", "cosim.load_case", "cosim.sweep", "cosim.Plant", "cosim.crosscheck"]
    main += ["cosim.analyze", "pycontrol.Microgrid", "pycontrol.design", "pycontrol.lift"]
    assert [name for name in main if name not in WITH_EXAMPLES] == []
