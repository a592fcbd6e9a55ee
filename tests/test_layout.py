"""Imports flow one way, and the docs' examples run."""

import ast
import re
import shlex

import pytest

import fastmerton as fm
from fastmerton.cli import main

from helpers import ROOT

SOURCE = ROOT / "src/fastmerton"
LAYERS = (
    "errors limits checks parallel _ext kernels regimes files panel estimation model risk baselines real_world table "
    "portfolios fits timeline backtesting plots report cli __main__ __init__"
)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def imports(path):
    """Top-level names inside the package, and outside it."""
    package = path.relative_to(SOURCE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            inside = package[: len(package) - node.level + 1] if node.level else ()
            yield from ((*inside, *(node.module or alias.name).split("."))[0] for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)


def test_imports_flow_one_way():
    layers = LAYERS.split()
    for path in SOURCE.rglob("*.py"):
        layer, used = layers.index(path.relative_to(SOURCE).parts[0].removesuffix(".py")), set(imports(path))
        assert not used & set(layers[layer + 1 :]), path
        assert "pandas" not in used or layer >= layers.index("files"), path


def test_every_public_name_exists_and_is_documented():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for name in fm.__all__:
        assert getattr(fm, name).__doc__
        assert re.search(rf"`(fm\.)?{name}\b", reference), name


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text(encoding="utf-8")], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    """In order, on one namespace. Commands count too, unless they need a cluster or files from outside."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            exec(code, names)
            continue
        for line in re.findall(r"^fastmerton (.*)", code.replace("\\\n", ""), re.MULTILINE):
            if "--scheduler" not in line and "$" not in line:
                assert main(shlex.split(line, comments=True)) == 0, line
    assert names["fm"] is fm


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
