"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re
import shlex
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import hpcsel
from hosts import needs_hosts
from hpcsel import cli
from hpcsel.cli import examples
from hpcsel.server import offers
from transcripts import README, ROOT, TUTORIAL, follow, without_timings

PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def having(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@having("python")
def test_python_examples(page):
    exec("\n".join(blocks(page, "python")), {})


def assert_shows_real_output(page, on_cluster=False):
    outputs = list(follow(page, on_cluster))
    assert outputs
    for shown, printed in outputs:
        cure = "Run `python tests/transcripts.py`, and check the prose against the new output."
        assert without_timings(shown["text"]) == without_timings(printed), cure


@pytest.mark.slow
@pytest.mark.parametrize("page", [README, TUTORIAL], ids=lambda page: page.name)
def test_shown_output_is_real(page):
    assert_shows_real_output(page)


@needs_hosts
def test_the_tutorials_job_on_slurm():
    assert_shows_real_output(TUTORIAL, on_cluster=True)


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"(?m)^::: hpcsel\.(\w+)$", (ROOT / "docs/api.md").read_text())
    assert sorted(listed) == sorted(hpcsel.__all__)


def test_the_readme_lists_every_page():
    manual = README.read_text().partition("## Manual")[2]
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in manual] == []


# They stand in for the simulators that the pages name.
SIM = f"""#!{sys.executable} -S
import json, random, sys
value, seed = (float(word.partition("=")[2]) for word in sys.argv[1:])
random.seed(seed)
print(json.dumps({{"delay": random.gauss(-value, 0.01), "pdr": random.gauss(0.9, 0.001)}}))
"""
STOCK = """
def simulate(design, rng):
    shelves, pickers = design["shelves"], design["pickers"]
    return {"cost": shelves + pickers, "delay": rng.normal(99 / pickers), "fill_rate": shelves**0.1}
"""


@having("toml")
@pytest.mark.slow
def test_study_files(page):
    """A whole study runs. Of a part of one, only the TOML is checked."""
    Path("sim").write_text(SIM)
    Path("sim").chmod(0o755)
    Path("stock.py").write_text(STOCK)
    for text in blocks(page, "toml"):
        if {"model", "goal"} <= tomllib.loads(text).keys():
            Path("study.toml").write_text(text)
            for result in hpcsel.run("study.toml"):
                assert result.stopped == "decided" or result.question or result.estimated_pcs


@having("sh")
def test_commands_exist_with_their_flags(page):
    commands = typer.main.get_command(cli.app).commands
    for line in re.findall(r"(?m)^hpcsel (.*)", "\n".join(blocks(page, "sh"))):
        name, *words = shlex.split(line, comments=True)
        parsed = commands[name].make_context(name, words).params
        if example := parsed.get("example") or (name == "init" and parsed["name"]):
            assert example in examples.names()


def test_the_models_file():
    Path("models.toml").write_text(blocks("docs/server.md", "toml")[0])
    Path("clinic.py").write_text("def simulate(design, rng): ...")
    assert offers.of_entry(offers.read(Path("models.toml"))["clinic"]).outputs == ["wait", "served"]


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
