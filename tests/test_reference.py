"""Each exported name explains its parameters and its result, and its example runs."""

import doctest
import inspect
import re

import numpy as np
import pydantic
import pytest

import d2d_baselines
import d2d_env
import d2d_train

PACKAGES = (d2d_env, d2d_baselines, d2d_train)
EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (*PACKAGES, d2d_env.d2d_v1, d2d_env.delivery_v0)
    for name in module.__all__
    if callable(getattr(module, name)) and name != "InputError"
}
WITH_EXAMPLES = [name for name, thing in EXPORTED.items() if ">>>" in thing.__doc__]


@pytest.mark.parametrize("name", EXPORTED)
def test_every_parameter_and_result_is_explained(name):
    thing = EXPORTED[name]
    if inspect.isclass(thing) and issubclass(thing, pydantic.BaseModel):
        assert not [name for name, field in thing.model_fields.items() if not field.description]
        return

    text = inspect.getdoc(thing)
    signature = inspect.signature(thing)
    documented = re.findall(r"^    \**(\w+): ", text, re.MULTILINE)
    assert documented == list(signature.parameters)
    if not inspect.isclass(thing) and signature.return_annotation is not None:
        assert "Returns:" in text


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"np": np} | {package.__name__: package for package in PACKAGES}
    example = doctest.DocTestParser().get_doctest(
        EXPORTED[name].__doc__, namespace, name, None, None
    )
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_main_names_have_examples():
    main = {"parallel_env", "batch_env", "measure", "evaluate", "make_policy", "make_vec_env"}
    assert main <= {name.rpartition(".")[2] for name in WITH_EXAMPLES}
