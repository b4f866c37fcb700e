"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import hpcsel
from hpcsel.server import offers

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_python_examples(page):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert names["answer"].selected == [2, 3]


@pytest.mark.parametrize("page", ["docs/steady-state.md", "docs/capacity.md"])
def test_the_examples_of_one_long_run(page):
    exec("\n".join(blocks(page, "python")), {})
    for text in blocks(page, "toml"):
        if "find" in text:
            Path("study.toml").write_text(text)
            assert hpcsel.run("study.toml").stopped == "decided"


@pytest.mark.slow
def test_the_dialogue():
    exec("\n".join(blocks("docs/compromise.md", "python")), {})
    Path("stock.py").write_text("def simulate(design, rng): ...")
    Path("study.toml").write_text(blocks("docs/compromise.md", "toml")[0])
    assert hpcsel.Study.load("study.toml")._cases[0].plan.region.top.tolist() == [499, 29]


def test_the_models_file():
    Path("models.toml").write_text(blocks("docs/server.md", "toml")[0])
    Path("clinic.py").write_text("def simulate(design, rng): ...")
    assert offers.of_entry(offers.read(Path("models.toml"))["clinic"]).outputs == ["wait", "served"]


def test_the_sample_study():
    Path("study.toml").write_text(blocks("docs/study-file.md", "toml")[0])
    assert [result.macroreps for result in hpcsel.run("study.toml")] == [10000] * 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        if file.endswith(".png"):
            assert (page.parent / file).is_file()
            continue
        headings = re.findall(
            r"^#+ (.*)", (page.parent / (file or page.name)).read_text(), re.MULTILINE
        )
        assert anchor in [
            "",
            *(re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings),
        ]
