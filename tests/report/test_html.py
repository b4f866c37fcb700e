from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from studies import GOAL
from support import CHROMIUM, command, json_of

NAME = "</script><img src=x onerror=alert(1)><b>"


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_page_draws_its_plots_alone_and_keeps_text_as_text():
    Path("study.toml").write_text(f"""{GOAL}
        model = {{ means = {{ y = [-0.2, 0.3, 1], "{NAME}" = [1, 1, 1] }}, variances = 1 }}
        sweep."goal.subject_to" = ["y <= 0", "y >= 0.1"]
        sweep."model.means" = [{{ "{NAME}" = [2, 2, 2] }}]
    """)
    measured = json_of("run", "study.toml", "--out=out", "--set=macroreps=50")
    json_of("run", "study.toml", "--out=out")
    assert "are feasible:\n  designs 1, 2\n" in command("report", "out").stdout
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        events = []
        for event in "request", "pageerror", "dialog":
            page.on(event, lambda happening: events.append(happening))
        page.goto(Path("out/report.html").absolute().as_uri())
        page.wait_for_selector(".gtitle >> nth=4")
        assert page.locator(".gtitle").all_text_contents() == [
            "Coverage, with its 95% interval",
            "Cost by case",
            *(
                f"Each design's mean y, with its interval\u200b"
                f"goal.subject_to = {limit}, means.{NAME} = [2, 2, 2]\u200b"
                for limit in ("y <= 0", "y >= 0.1")
            ),
            "Cost by case",
        ]
        coverage, nominal = page.locator(".js-plotly-plot").first.evaluate("plot => plot.data")
        assert (coverage["x"], nominal["x"]) == ([e["coverage"] for e in measured], [0.95] * 2)
        assert NAME in page.locator("table").first.inner_text()
        assert NAME in page.locator(".ytick").first.text_content()
        assert page.locator("img, b").count() == 0
        assert [event.url for event in events] == [page.url]


def test_a_folder_without_a_study_is_refused():
    done = command("report", ".")
    assert done.returncode == 2
    assert "--out" in done.stderr
