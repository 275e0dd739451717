"""Each public function says what it takes and gives, with an example that runs."""

import doctest
import inspect
import re

import numpy as np
import pytest

import pcov

FUNCTIONS = [name for name in pcov.__all__ if inspect.isfunction(getattr(pcov, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_argument_and_its_result(name):
    text, signature = inspect.getdoc(getattr(pcov, name)), inspect.signature(getattr(pcov, name))
    arguments = text.partition("Args:")[2].partition("\n\n")[0]
    described = {word for line in re.findall(r"^    ([\w, ]+):", arguments, re.MULTILINE) for word in line.split(", ")}
    assert described == set(signature.parameters) and ">>> " in text
    assert ("Returns:" in text) == (signature.return_annotation is not None)


@pytest.mark.parametrize("name", pcov.__all__)
def test_its_examples_run(name, among_examples):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(pcov, name), name, globs={"pcov": pcov, "np": np}):
        runner.run(example)
    assert runner.failures == 0 and (runner.tries or name not in FUNCTIONS)
