"""What a user does in the browser, with one server and one page. It writes each step's failure to steps.json.

Run it in the folder that test_ui.py prepares. It leaves a screenshot of each step there.
"""

import json
import signal
import socket
import subprocess
import sys
import traceback
from base64 import b64decode
from pathlib import Path
from urllib.parse import quote
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from support.browser import browser_page

STEPS = {}


def step(function):
    STEPS[function.__name__] = function


def drawn(plot):
    return sorted(plot.evaluate("plot => plot.data[0].x.map((x, i) => [+x, plot.data[0].y[i]])"))


@step
def the_first_page_draws_the_objective_against_the_sweep(page, facts):
    page.goto(facts["link"])
    plot = page.locator(".js-plotly-plot").first
    expect(plot.locator(".xtitle")).to_have_text("info_rate_min_bps_hz")
    expect(plot.locator(".ytitle")).to_have_text("mean_dbm")
    assert drawn(plot) == [[1, pytest.approx(facts["dbm"][0])], [2, pytest.approx(facts["dbm"][1])]]
    names = page.get_by_text("Rate floor = 2 bps/Hz")
    expect(names).to_have_count(2)  # in the list, and in the legend
    plot.locator(".point").nth(1).hover(force=True)
    expect(page.get_by_test_id("tooltip-container")).to_contain_text("Rate floor =")


@step
def the_assistant_is_off(page, facts):
    expect(page.get_by_text("Assistant").filter(visible=True)).to_have_count(0)
    assert page.request.get(facts["address"] + "ajax-api/3.0/mlflow/assistant/config").status == 403


@step
def the_page_may_reach_no_other_address(page, facts):
    with socket.create_server(("127.0.0.1", 0)) as other:
        fetch = "url => fetch(url, {mode: 'no-cors', signal: AbortSignal.timeout(2000)}).catch(error => error.name)"
        assert page.evaluate(fetch, f"http://127.0.0.1:{other.getsockname()[1]}/") == "TypeError"
        other.setblocking(False)
        with pytest.raises(BlockingIOError):
            other.accept()


@step
def the_figures_are_one_click_away(page, facts):
    page.goto(facts["address"] + page.get_by_role("link", name="figures of least").get_attribute("href"))  # in this tab
    expect(page.get_by_text("cdf.pdf")).to_be_visible()
    page.wait_for_function("[...document.images].some(image => image.naturalWidth > 900)")


@step
def the_command_that_replays_is_shown(page, facts):
    page.get_by_role("tab", name="Overview").click()
    expect(page.locator("code").filter(has_text="irsexp replay")).to_contain_text("runs/least")


@step
def the_experiments_name_leads_to_its_runs(page, facts):
    page.goto(facts["address"] + "#/experiments")
    page.get_by_role("link", name="least", exact=True).click()
    expect(page.get_by_text("3 matching runs")).to_be_visible()


@step
def small_powers_are_readable_in_the_table(page, facts):
    page.goto("about:blank")
    page.goto(facts["table"])
    for power in facts["powers"]:
        for text in (f"{power:.2e} W", repr(power)[:12]):
            cell = page.get_by_role("gridcell", name=text)
            expect(cell).to_contain_text("e-")
            assert cell.evaluate(
                "cell => [cell, ...cell.querySelectorAll('*')].every(e => e.scrollWidth <= cell.clientWidth + 1)"
            )


@step
def grids_with_different_objectives_share_the_name_mean(page, facts):
    runs, experiments = (quote(json.dumps(facts[name])) for name in ("run_ids", "experiment_ids"))
    page.goto(f"{facts['address']}#/compare-runs?runs={runs}&experiments={experiments}")
    page.get_by_role("tab", name="Scatter Plot").click()
    panel = page.get_by_role("tabpanel", name="Scatter Plot")
    for axis, key in enumerate(("bs_power_dbm", "mean")):
        panel.get_by_role("combobox").nth(axis).click()
        page.get_by_role("option", name=key, exact=True).click()
    expect(panel.locator(".ytitle")).to_have_text("mean")
    assert sorted(y for _, y in drawn(panel.locator(".js-plotly-plot"))) == sorted(facts["rates"] + facts["powers"])


@step
def two_runs_of_one_grid_are_told_apart_in_the_report(page, facts):
    page.goto(Path("two.html").absolute().as_uri())
    expect(page.locator("h2")).to_have_text(["power (power)", "power (again)"])
    for folder in ("power", "again"):
        expect(page.locator("caption").filter(has_text=f"power ({folder}):")).to_have_count(1)
    expect(page.locator("li").filter(has_text="power (again)")).to_contain_text("trials=4")
    expect(page.locator("pre").filter(has_text="trials = 4")).to_have_count(1)


@step
def the_report_is_legible_on_a_phone(page, facts):
    page.set_viewport_size({"width": 390, "height": 900})
    page.goto(Path("below.html").absolute().as_uri())
    images = page.locator("img").evaluate_all("all => all.map(image => [image.currentSrc, image.clientWidth])")
    assert images
    for source, width_px in images:
        width_pt = float(ElementTree.fromstring(b64decode(source.partition(",")[2])).get("width").removesuffix("pt"))
        assert 7 * width_px / width_pt > 9  # a figure's smallest text has 7 pt
    cells = page.locator("td").evaluate_all("all => all.map(cell => cell.getBoundingClientRect().right)")
    assert len(cells) > 20 and max(cells) <= 390 == page.evaluate("document.documentElement.scrollWidth")


def walk(facts):
    failures = {}
    with browser_page() as (page, denied):
        for name, function in STEPS.items():
            try:
                function(page, facts)
                failures[name] = ""
            except Exception:
                failures[name] = traceback.format_exc()
            page.screenshot(path=f"{name}.png", full_page=True)
    return {"failures": failures, "denied": denied}


if __name__ == "__main__":
    expect.set_options(timeout=120_000)
    command = [sys.executable, "-m", "irsexp", "ui", "runs/least", "--port=0"]
    with (
        Path("ui.log").open("w") as log,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as ui,
    ):
        try:
            link = ui.stdout.readline().strip()
            assert link.startswith("http://127.0.0.1:"), link
            table = link.partition("&")[0] + "&viewStateShareKey=irsexp"
            found = walk(json.loads(sys.argv[1]) | {"link": link, "address": link.partition("#")[0], "table": table})
        finally:
            ui.send_signal(signal.SIGINT)
    Path("steps.json").write_text(json.dumps(found | {"code": ui.returncode, "table": table}))
