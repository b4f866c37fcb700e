"""The page, in a real browser."""

import csv
import json
import re
import tomllib
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

import hpcsel
from servers import NASTY, shop, warship
from support import CHROMIUM, json_of, timeless

pytestmark = [pytest.mark.skipif(not CHROMIUM, reason="needs Chromium"), pytest.mark.slow]
expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def page(browser, server):
    with browser.new_context() as context:
        page, faults, requests = context.new_page(), [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: faults.append(dialog))
        page.on("console", lambda said: "Policy" in said.text and faults.append(said.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(server.link)
        yield page
    assert not faults
    assert all(url.removeprefix("blob:").startswith(str(server.base_url)) for url in requests)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def field(page, name):
    return page.get_by_role("textbox", name=name, exact=True)


def choose(page, name, value):
    page.get_by_role("combobox", name=name, exact=True).select_option(value)


def reach(page, state):
    expect(page.locator(".state")).to_contain_text(state)


def downloaded(page, name):
    with page.expect_download() as download:
        button(page, name).click()
    download.value.save_as(path := Path(download.value.suggested_filename))
    return path


def column(page, title):
    table = page.get_by_role("table", name="Designs")
    place = [own.rstrip("\xa0▲▼") for own in table.locator("th").all_inner_texts()].index(title)
    return table.locator(f"tbody td:nth-child({place + 1})").all_inner_texts()


def test_the_warship_from_an_empty_page_to_its_export(page, server):
    expect(page.get_by_text("None yet.")).to_be_visible()
    assert "token" not in page.url
    choose(page, "Model", "warship")
    expect(page.get_by_text("= 243 designs")).to_be_visible()
    choose(page, "speed is given as", "range")
    field(page, "speed step").fill("5")
    expect(page.get_by_text("= 405 designs")).to_be_visible()
    field(page, "speed to").fill("500")
    expect(page.get_by_role("alert").last).to_contain_text("from 10 to 100")
    field(page, "speed to").fill("40")
    field(page, "speed step").fill("10")
    expect(page.get_by_role("radio", name="Recommended")).to_be_checked()
    page.get_by_text("Other procedures that fit").click()
    page.locator("[value=ue]").check()
    field(page, "Budget").fill("20000")
    page.get_by_label("Slow motion").check()
    button(page, "Run").click()
    expect(page.get_by_text(re.compile(r"^Round [2-9],"))).to_be_visible()
    button(page, "Pause").click()
    reach(page, "Paused")
    page.wait_for_timeout(1200)  # two rounds, if it were running
    shown = page.get_by_text(re.compile(r"^Round \d+,.*by ue")).inner_text()
    number = int(re.match(r"Round (\d+)", shown)[1])
    button(page, "Step one round").click()
    runs = 243 * 20 + 121 * number
    expect(page.get_by_text(f"Round {number + 1}, {runs:,} runs of")).to_be_visible()
    reach(page, "Paused")
    expect(page.get_by_role("log")).to_contain_text(f"Round {number + 1}, {runs:,} runs.")
    assert 0 < sum(map(int, column(page, "Runs this round"))) <= 121
    designs = server.view(page.url.rpartition("/")[2])["result"]["designs"]
    mean = designs[int(column(page, "Design")[0])]["mean"]["survival"]
    shown = column(page, "Mean survival")[0]
    assert float(shown) == pytest.approx(mean, abs=0.51 * 10.0 ** (2 - len(shown)))  # rounded
    n = int(column(page, "Runs in all")[0])
    variance = mean * (1 - mean) * n / (n - 1)
    assert float(column(page, "Variance")[0]) == pytest.approx(variance, abs=1e-3)
    page.reload()
    reach(page, "Paused")
    button(page, "Resume").click()
    reach(page, "Running")
    button(page, "Stop and take the answer").click()
    reach(page, "Stopped early")
    expect(page.get_by_role("region", name="Answer")).to_contain_text("best design appears to be")
    button(page, "Change the settings").click()
    expect(field(page, "Budget")).to_have_value("20000")
    button(page, "Run").click()
    reach(page, "Finished")
    best = "speed = 40, response = 20, kill = 0.7, ecm = 0.5, chaff = 0.6"
    expect(page.get_by_role("region", name="Answer")).to_contain_text(best)
    # Playwright evaluates a bare expression anew at each poll, which the page's policy forbids.
    page.wait_for_function("() => document.querySelector('.js-plotly-plot')?.data[1].x[0] === 188")
    rows = list(csv.DictReader(downloaded(page, "Results (CSV)").read_text().splitlines()))
    assert (len(rows), sum(int(row["n"]) for row in rows)) == (243, 20_000)
    assert best in downloaded(page, "Report (HTML)").read_text()
    button(page, "Run again with a new seed").click()
    expect(page.get_by_role("navigation").get_by_text("Finished")).to_have_count(2)


def test_a_saved_file_gives_the_same_result_on_the_command_line_and_loads_again(page, server):
    choose(page, "Model", "shop")
    field(page, "tills to").fill("6")
    field(page, "tills step").fill("1")
    for nap in "0.01", "0.05":
        page.get_by_label(nap, exact=True).uncheck()
    choose(page, "Question", "top")
    field(page, "How many at the top").fill("2")
    button(page, "Add a constraint").click()
    choose(page, "Output", "cost")
    field(page, "Limit").fill("13")
    field(page, "Confidence, in %").fill("99.9")
    field(page, "Tolerance").fill("0.3")
    saved = downloaded(page, "Save settings").rename("saved.toml")
    assert tomllib.loads(saved.read_text())["goal"]["confidence"] == 0.999
    button(page, "Run").click()
    reach(page, "Finished")
    results = timeless(json.loads(downloaded(page, "Results (JSON)").read_text())["results"])
    assert json_of("run", saved, f"--set=model.registry={server.models}") == results
    assert NASTY in column(page, "layout")
    assert page.locator("main img").count() == 0
    page.get_by_role("link", name="New study").click()
    Path("notepad.toml").write_bytes(saved.read_text().replace("\n", "\r\n").encode("utf-16"))
    page.locator("[type=file]").set_input_files("notepad.toml")
    expect(field(page, "Limit")).to_have_value("13")
    assert downloaded(page, "Save settings").read_text() == saved.read_text()
    Path("bad.toml").write_text('model.command = ["true"]')
    page.locator("[type=file]").set_input_files("bad.toml")
    expect(page.get_by_role("alert").last).to_contain_text("bad.toml was not loaded")
    expect(field(page, "Limit")).to_have_value("13")


def press_on(page, name):
    for _ in range(100):
        if page.evaluate("document.activeElement.textContent") == name:
            return page.keyboard.press("Enter")
        page.keyboard.press("Tab")
    raise AssertionError(f"the keyboard does not reach {name}")


def test_a_compromise_by_keyboard(page):
    page.get_by_role("combobox", name="Model").focus()
    page.keyboard.type("tradeoff")
    expect(page.get_by_role("radio", name="pooled")).to_be_checked()
    press_on(page, "Run")
    replies = [("B is better", 1), ("Take my last answer back", 2), ("Can't tell", 1)]
    for reply, number in [*replies, ("A is better", 2), ("Stop: B will do", 3)]:
        expect(page.get_by_role("heading", name=f"Question {number} of")).to_be_visible()
        press_on(page, reply)
    reach(page, "Finished")
    dialogue = hpcsel.Dialogue(downloaded(page, "Settings (TOML)"), workers=1)
    for reply in "tie", "a", "stop-b":
        dialogue.tell(reply)
    chosen = "x1 = {x1}, x2 = {x2}".format(**dialogue.result().answer)
    expect(page.get_by_role("region", name="Answer")).to_contain_text(chosen)
    expect(page.get_by_text("The region and its cuts")).to_be_visible()


def test_a_thousand_designs(page, server):
    id = server.start(shop(tills={"from": 14, "to": 1013}), paused=True)
    page.goto(f"{server.base_url}#study/{id}")
    expect(page.get_by_text("Round 1, 4,000 runs, by")).to_be_visible()
    expect(page.get_by_text("1 to 25 of 1,000")).to_be_visible()
    for _ in range(2):
        page.get_by_role("button", name="tills").click()
    button(page, "Next").click()
    assert column(page, "tills")[0] == "988"
    page.get_by_label("Find").fill("tills = 500")
    assert column(page, "Design") == ["486"]
    server.act(id, "stop")


def test_the_table_fits_and_a_study_is_deleted_under_another_viewer(page, server):
    id = server.start(warship(), paused=True)
    page.set_viewport_size({"width": 1250, "height": 900})
    other = page.context.new_page()
    for own in page, other:
        own.goto(f"{server.base_url}#study/{id}")
        expect(own.get_by_text("1 to 25 of 243")).to_be_visible()
    assert page.locator(".table").evaluate("table => table.scrollWidth <= table.clientWidth")
    expect(button(page, "Delete the study")).to_be_disabled()
    button(page, "Stop and take the answer").click()
    button(page, "Delete the study").click()
    button(page, "Keep it").click()
    assert server.view(id)["state"] == "stopped"
    button(page, "Delete the study").click()
    button(page, "Delete for good").click()
    expect(button(page, "Run")).to_be_visible()
    expect(page.locator(f"nav a[href$='{id}']")).to_have_count(0)
    expect(other.get_by_text("It may have been deleted.")).to_be_visible()
    assert not (server.home / id).exists()


def test_failures_are_shown_as_text(page, server, browser):
    page.goto(f"{server.base_url}#study/{server.start(shop(tills=[12, 13]), name=NASTY)}")
    reach(page, "Failed")
    expect(page.get_by_role("alert").last).to_contain_text(NASTY)
    expect(page.get_by_role("heading", level=1)).to_have_text(NASTY)
    assert page.locator("img").count() == 0
    page.goto(f"{server.base_url}#study/none")
    expect(page.get_by_text("There is no such study.")).to_be_visible()
    stranger = browser.new_page()
    stranger.goto(str(server.base_url))
    expect(stranger.get_by_role("alert")).to_contain_text("Open the link")
    stranger.close()


def test_an_ignored_seed_is_named_in_place_of_the_guarantee(page, server):
    page.goto(f"{server.base_url}#study/{server.start(shop(tills=[1777, 1778]))}")
    reach(page, "Finished")
    expect(page.get_by_role("region", name="Answer")).to_contain_text("probably ignores its seed")
    expect(page.get_by_text("seed its own generator from rng")).to_be_visible()
    assert "95%" not in page.get_by_role("main").inner_text()


def test_a_search_from_the_form_to_its_path_and_back(page):
    choose(page, "Model", "warship")
    page.get_by_label("Search the ranges").check()
    field(page, "Runs in all").fill("20")
    expect(page.get_by_role("alert").last).to_contain_text("too few to start")
    field(page, "Runs in all").fill("2e6")
    expect(page.get_by_role("alert").last).to_contain_text("this server's limit")
    field(page, "Runs in all").fill("3000")
    choose(page, "Optimiser", "pso")
    choose(page, "response is given as", "range")
    page.get_by_label("speed log scale").check()
    field(page, "Constraints").fill("kill + ecm + chaff <= 1")
    button(page, "Run").click()
    reach(page, "Finished")
    expect(page.get_by_role("region", name="Answer")).to_contain_text("pso visited")
    expect(page.get_by_text("The path of the search: survival")).to_be_visible()
    path = downloaded(page, "Settings (TOML)")
    speed = tomllib.loads(path.read_text())["designs"]["speed"]
    assert speed == {"from": 10, "to": 100, "continuous": True, "log": True}
    (result,) = json.loads(downloaded(page, "Results (JSON)").read_text())["results"]
    assert timeless([result]) == json_of("run", path)
    button(page, "Change the settings").click()
    expect(field(page, "Constraints")).to_have_value("kill + ecm + chaff <= 1")
    expect(page.get_by_label("speed log scale")).to_be_checked()
