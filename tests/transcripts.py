"""Follows the README and the tutorial as a reader would, to check or renew what they show.

A code block with a title is a file to save. A block of Python, or of `hpcsel` commands, is run, and
a text block after it is what it prints. A page is followed as far as its last such output.

`python tests/transcripts.py` rewrites those outputs, and the tutorial's plots.
"""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from hosts import PATH, Cluster
from support import CHROMIUM

ROOT = Path(__file__).absolute().parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs" / "tutorial.md"
_BLOCK = re.compile(
    r'^```(?P<language>\w+)(?: title="(?P<file>.+?)")?\n(?P<text>.*?)^```', re.M | re.S
)


def follow(page, on_cluster=False):
    """Yield each block of output with the real output, for the steps here or those on a cluster.

    The steps on a cluster begin with the first that submits a job.
    """
    blocks = list(_BLOCK.finditer(page.read_text()))
    while blocks[-1]["language"] != "text":
        blocks.pop()
    with contextlib.ExitStack() as stack:
        cluster, printed = None, None
        for block in blocks:
            language, text = block["language"], block["text"]
            if text.startswith("hpcsel submit") and not cluster:
                if not on_cluster:
                    return
                cluster = stack.enter_context(Cluster(count=1, share_cache=True)).start_slurm()
            if block["file"]:
                Path(block["file"]).write_text(text)
            elif on_cluster and not cluster:
                continue
            elif language == "text":
                yield block, printed.replace(os.getcwd(), "~/clinic")  # the tutorial's folder
            elif language == "python":
                printed = _output_of(sys.executable, "-c", text)
            elif text.startswith("hpcsel"):
                printed = cluster.shell(f"{text}idle") if cluster else _output_of("sh", "-ec", text)


def _output_of(*words):
    return subprocess.check_output(words, text=True, env=os.environ | {"PATH": PATH})


def without_timings(output):
    """The words of an output, less those that depend on the machine's speed."""
    if "A run takes" in output:  # `check` has a last column of seconds, and ends with estimates
        output = re.sub(r"(?m) [\d.e-]+$", "", output.partition("A run takes")[0])
    return re.sub(r"\bin\s+[\d.]+\s+(ms|s|min)\b", "in some time", output).split()


def _renew(page, on_cluster=False):
    text = page.read_text()
    for block, printed in reversed(list(follow(page, on_cluster))):
        text = text[: block.start("text")] + printed + text[block.end("text") :]
    page.write_text(text)


def _photograph(report):
    """Save each plot that the tutorial shows. An image's description is the plot's title."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page = browser.new_page(viewport={"width": 820, "height": 900})
        page.goto(report.absolute().as_uri())
        for title, name in re.findall(r"!\[(.+)\]\((.+)\)", TUTORIAL.read_text()):
            plot = page.locator(".js-plotly-plot", has_text=title)
            plot.screenshot(path=TUTORIAL.with_name(name))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _renew(README)
        _renew(TUTORIAL)
        _renew(TUTORIAL, on_cluster=True)
        _photograph(Path("clinic-out/report.html"))
