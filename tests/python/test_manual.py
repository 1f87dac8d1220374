"""The manual's samples run, or are quoted from code that does, and its links lead somewhere."""

import re

import pytest

import pliant
from helpers import ROOT, run_python

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page, language):
    blocks = re.findall(rf"^(.*)\n```{language}\n((?s:.*?))^```", page.read_text(), re.MULTILINE)
    return [code for line_before, code in blocks if not line_before.startswith("<!-- not run")]


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if samples(page, language)], ids=lambda page: page.name
    )


@pages_with("python")
def test_python_samples_run(page, tmp_path):
    script = tmp_path / "samples.py"
    script.write_text("\n".join([*samples(page, "python"), "print('The end')"]))
    assert run_python(script, cwd=tmp_path).endswith("The end\n")


@pages_with("c(?:pp)?")
def test_c_and_cpp_samples_are_quoted_from_code_that_is_built(page):
    files = [path for each in ("examples", "include") for path in (ROOT / each).rglob("*")]
    files = [path for path in files if path.suffix in (".c", ".h", ".cpp", ".hpp", ".cu")]
    sources = ["".join(path.read_text().split()) for path in files]
    for sample in samples(page, "c(?:pp)?"):
        for paragraph in sample.split("\n\n"):
            assert any("".join(paragraph.split()) in source for source in sources), paragraph


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text())
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_changelog_and_the_citation_have_this_version():
    assert re.findall(r"\n## (.*)", (ROOT / "CHANGELOG.md").read_text())[0] == pliant.__version__
    assert f"\nversion: {pliant.__version__}\n" in (ROOT / "CITATION.cff").read_text()
