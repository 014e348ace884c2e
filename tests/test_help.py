"""`help()` is enough to use the package."""

import inspect
import re

import pytest

import logitgof

PUBLIC = {name: getattr(logitgof, name) for name in logitgof.__all__ if name != "datasets"}
PUBLIC |= {"datasets.load": logitgof.datasets.load, "datasets.names": logitgof.datasets.names}
METHODS = {
    f"{name}.{member}": method
    for name, kind in PUBLIC.items()
    if isinstance(kind, type) and not issubclass(kind, Exception)
    for member, method in inspect.getmembers(kind, inspect.isroutine)
    if not member.startswith("_") and getattr(method, "__module__", "").startswith("logitgof")
}
del METHODS["LikelihoodRatioTest.from_predictions"]  # It only says what to use instead.
# Users receive these, and never call them.
RETURNED = {
    "Result",
    "SimulationResult",
    "Summary",
    "Refinement",
    "EffectTable",
    "Classification",
    "FittedModel",
    "Validation",
    "BenchmarkDose",
    "HypothesisTest",
}
CALLED = {
    name: value
    for name, value in PUBLIC.items()
    if name not in RETURNED and not name.endswith(("Error", "Warning", "Coefficients"))
}


def test_every_argument_is_in_the_signature_and_the_docstring():
    missing = []
    for name, function in (CALLED | METHODS).items():
        text = inspect.getdoc(function).partition("Parameters\n---")[2]
        heads = re.findall(r"^\*?\w[\w, ]*", text, re.M)
        described = set(re.findall(r"\w+", " ".join(heads))) | {"self"}
        for one in inspect.signature(function).parameters.values():
            if one.name not in described or one.kind is one.VAR_KEYWORD:
                missing.append(f"{name}({one.name})")
        if not isinstance(function, type) and "Returns\n---" not in inspect.getdoc(function):
            missing.append(f"{name} returns")
    assert not missing


def test_signatures_name_their_types_and_do_not_expand_them():
    signatures = {name: str(inspect.signature(one)) for name, one in (CALLED | METHODS).items()}
    assert [name for name, text in signatures.items() if "numpy._typing" in text] == []


@pytest.mark.parametrize("name", CALLED)
def test_each_entry_point_has_an_example(name):
    assert ">>> " in CALLED[name].__doc__
