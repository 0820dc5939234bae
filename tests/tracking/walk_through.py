"""What a user does in the browser. Run it in a folder with runs/power; it leaves its screenshots there."""

import signal
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import expect

from support.browser import browser_page


def compare_two_runs(page, link, means):
    page.goto(link)
    for power in ("10 dBm", "20 dBm"):
        page.get_by_role("row").filter(has_text=power).get_by_role("checkbox").first.check()
    for mean in means:
        expect(page.get_by_role("gridcell", name=mean[:6]).first).to_be_visible()
    page.screenshot(path="table.png")

    page.get_by_role("button", name="Compare", exact=True).click()
    expect(page.get_by_text("Comparing 2 Runs").first).to_be_visible()
    page.get_by_role("tab", name="Scatter Plot").click()
    panel = page.get_by_role("tabpanel", name="Scatter Plot")
    for axis, key in enumerate(("bs_power_dbm", "mean_bps_hz")):
        panel.get_by_role("combobox").nth(axis).click()
        page.get_by_role("option", name=key, exact=True).click()
    expect(panel.locator(".xtitle")).to_have_text("bs_power_dbm")
    expect(panel.locator(".ytitle")).to_have_text("mean_bps_hz")
    plotted = panel.locator(".js-plotly-plot").evaluate("plot => plot.data[0].x.map((x, i) => [+x, plot.data[0].y[i]])")
    assert sorted(plotted) == [[10, float(means[0])], [20, float(means[1])]], plotted
    page.screenshot(path="comparison.png")


def open_report(page):
    page.goto(Path("runs/power/report.html").absolute().as_uri())
    expect(page.locator("h1")).to_contain_text("power")
    expect(page.locator("table").first).to_be_visible()
    widths = page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")
    assert widths and all(widths)
    page.screenshot(path="report.png")


if __name__ == "__main__":
    expect.set_options(timeout=120_000)
    with subprocess.Popen(
        [sys.executable, "-m", "irsexp", "ui", "runs/power", "--port=0"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as ui:
        try:
            link = ui.stdout.readline().strip()
            assert link.startswith("http://127.0.0.1:"), link
            with browser_page() as (page, denied):
                page.goto(link)
                expect(page.get_by_text("Comparing 2 Runs").first).to_be_visible()
                table = ui.stderr.readline().split()[-1]
                compare_two_runs(page, table, means=sys.argv[1:])
                open_report(page)
            assert denied == []
        finally:
            ui.send_signal(signal.SIGINT)
    assert ui.returncode == 130, ui.returncode
