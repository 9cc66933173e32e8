"""Every public name explains itself, its example runs, and the reference page is current."""

import doctest
import inspect
import re
import shutil
from pkgutil import resolve_name

import pytest
from cuemark.audit import ProbabilityModel, Settings, audit

import cuemark
from docs.make_python_page import PAGE, page, parameters, public_names, section
from tests.prose import prose, write_jsonl
from tests.test_public_names import RELEASED

PUBLIC = {f"{module}.{name}": value for module, name, value in public_names()}


def test_the_reference_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == page(), "run python docs/make_python_page.py"


def test_the_reference_page_has_every_released_name():
    names = (f"{module}:{name}" for module, names in RELEASED.items() for name in names.split())
    assert set(filter(callable, map(resolve_name, names))) <= set(PUBLIC.values())


def raises(value):
    """Whether a call can fail in the code that we see here. What it calls is not followed."""
    calls = [value]
    if inspect.isclass(value):
        calls = [vars(value).get(name) for name in ("__init__", "__post_init__")]
    written = [each for each in calls if each and each.__code__.co_filename != "<string>"]
    return any(re.search(r"^ +raise ", inspect.getsource(each), re.M) for each in written)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_has_its_parts(name):
    value = PUBLIC[name]
    assert re.match(r"\S.*\.\n\n", inspect.cleandoc(value.__doc__ or "")), "a one-line summary"
    labels = re.findall(r"^(\S[^:\n]*):", section(value, "Args|Attributes"), re.M)
    explained = re.findall(r"\w+", " ".join(labels))
    assert [each.name for each in parameters(value) if each.name not in explained] == []
    if inspect.isfunction(value) and value.__annotations__["return"] is not None:
        assert section(value, "Returns|Yields")
    if parameters(value) and raises(value):
        assert section(value, "Raises")
    assert ">>> " in section(value, "Example")


@pytest.fixture(scope="module")
def scratch(key, tmp_path_factory):
    """The files that an example may take for granted."""
    folder = tmp_path_factory.mktemp("scratch")
    key.save(folder / "owner")
    corpus = write_jsonl(folder / "corpus.jsonl", [prose(seed=seed) for seed in range(12)])
    cuemark.mark(corpus, folder / "marked.jsonl", key.watermark)
    model = ProbabilityModel(lambda prompt, alphabet: [1.0] * len(alphabet), "innocent")
    audit(folder / "marked.jsonl", key, model, folder / "evidence", Settings(test="stepwise"))
    return folder


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_run(name, scratch, tmp_path, monkeypatch):
    module = resolve_name(name.rpartition(".")[0])
    imported = {each: getattr(module, each) for each in module.__all__}
    found = doctest.DocTestFinder().find(PUBLIC[name], name, globs=imported)
    tests = [test for test in found if test.examples]
    assert tests
    for test in tests:
        monkeypatch.chdir(shutil.copytree(scratch, tmp_path / test.name))
        report = []
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
        assert not runner.run(test, out=report.append).failed, "".join(report)
