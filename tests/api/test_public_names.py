"""Each public name shows its real signature, and has an example that runs."""

import doctest
import inspect

import pytest

import itrstat
from itrstat import datasets, inference, r_bridge, simulate
from itrstat._base.options import DEFAULTS, FitKeywords


def documented(module):
    for name in module.__all__:
        found = getattr(module, name)
        if inspect.ismodule(found) or (inspect.isclass(found) and issubclass(found, Exception)):
            continue
        methods = {key: value for key, value in vars(found).items() if inspect.isfunction(value) and key[0] != "_"}
        marks = [pytest.mark.r] if module is r_bridge else []
        yield pytest.param(found, id=name, marks=marks)
        yield from (pytest.param(value, id=f"{name}.{key}", marks=marks) for key, value in methods.items())


@pytest.mark.slow
@pytest.mark.parametrize(
    "public", [one for module in (itrstat, inference, datasets, simulate, r_bridge) for one in documented(module)]
)
def test_its_example_runs(public):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(public), {}, public.__name__, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


@pytest.mark.parametrize("name", sorted(set(inference.__all__) - {"Result"}))
def test_an_inference_function_documents_each_argument_and_its_sources(name):
    function = getattr(inference, name)
    code, text = function.__code__, inspect.getdoc(function)
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]  # as an editor reads them
    assert arguments[0] == ("rule" if name == "frontier" else "fit") and "level" in arguments
    assert all(f"\n{argument} : " in text for argument in arguments)
    assert "\nReferences\n" in text


@pytest.mark.parametrize("function", [itrstat.fit, itrstat.fit_arrays, itrstat.compare, r_bridge.cal])
def test_every_function_that_fits_shows_the_declared_options(function):
    shown = {name: parameter.default for name, parameter in inspect.signature(function).parameters.items()}
    expected = dict(DEFAULTS)
    if function in (itrstat.compare, r_bridge.cal):
        del expected["method"]
    assert {name: shown[name] for name in expected} == expected


def test_the_options_types_and_documentation_cover_the_same_names():
    assert set(FitKeywords.__annotations__) == set(DEFAULTS)
    headings = [line.split(" : ")[0] for line in inspect.getdoc(itrstat.fit).splitlines() if " : " in line]
    assert set(", ".join(headings).split(", ")) == {*DEFAULTS, "formula", "data", "treatment"}
