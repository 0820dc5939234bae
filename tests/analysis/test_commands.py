"""The commands, on real runs with awkward names."""

import json
import shlex
from html.parser import HTMLParser

import polars as pl
import pytest
from scipy.io import loadmat

from irsexp import launch, load
from irsexp.irs.paper.claims import CLAIMS
from support.cli import irsexp

NAME = "../x <b>[red]$x^$ =1+1"
GRID = f"""
name = {json.dumps(NAME)}
trials = 3
[scenario]
d2d_pairs = 0
[sweep]
energy_min_dbm = [-90, 0]
phases = ["optimized", "random"]
bs_antennas = [4]
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def output_of(*arguments, **options):
    result = irsexp(*arguments, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    (folder / "grid.toml").write_text(GRID)
    return launch(folder / "grid.toml", folder / "é [1] 100% it's", serial=True, tracking_uri="none")


def test_summary_formats_agree(run):
    rows = json.loads(output_of("summary", run.folder, "--format", "json"))
    assert rows == run.summary().to_dicts()
    assert [(row["bs_antennas"], row["solved"], row["infeasible"]) for row in rows] == [(4, 3, 0)] * 2 + [(4, 0, 3)] * 2
    as_csv = pl.read_csv(output_of("summary", run.folder, "--format", "csv").encode(), schema=run.summary().schema)
    assert as_csv.equals(run.summary())
    table = output_of("summary", run.folder)
    assert table.startswith(NAME)
    assert f"{rows[0]['mean_bps_hz']:.3f}" in table


def test_compare(run):
    gain = run.compare("phases=random")["gain_percent"][0]
    assert f"{gain:+.1f} [" in output_of("compare", run.folder, "--baseline", "phases=random")
    rows = json.loads(output_of("compare", run.folder, run.folder, "--format", "json"))
    assert [row["difference_with_outage_bps_hz"] for row in rows] == [0] * 4


def test_plot_and_export_write_inside_the_run(run):
    paths = output_of("plot", run.folder).splitlines()
    assert paths == [
        str(run.folder / "figures" / f"{kind}.{end}")
        for kind in ("rate", "convergence", "cdf")
        for end in ("pdf", "png")
    ]
    assert (run.folder / "figures" / "rate.png").read_bytes().startswith(b"\x89PNG")
    trials = loadmat(output_of("export", run.folder, "--format", "mat").strip(), squeeze_me=True)
    assert list(trials["trial_id"]) == run.trials()["trial_id"].to_list()


def test_the_report_is_whole_and_keeps_names_as_text(run):
    output_of("report", run.folder, "--baseline", "phases=random")
    page = Page(run.folder / "report.html")
    assert "b" not in page.tags
    assert f"irsexp report: {NAME}" in page.texts
    assert len(page.links) == page.tags.count("img") == 5
    assert all(link.startswith("data:") for link in page.links)
    assert "infeasible: 6 trials at 2 points" in page.texts
    assert run.manifest.versions["numpy"] in page.texts
    replay = next(text for text in page.texts if text.startswith("irsexp replay"))
    output_of(*shlex.split(replay)[1:])


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["compare"], "--baseline KEY=VALUE"),
        (["export", "--out", "manifest.json"], ".csv or .mat"),
        (["export", "--columns", "rate"], "min_rate_bps_hz"),
        (["report", "--out", "manifest.json"], ".html"),
    ],
)
def test_bad_input_exits_2(run, arguments, remedy):
    result = irsexp(arguments[0], run.folder, *arguments[1:], cwd=run.folder)
    assert (result.returncode, result.stdout) == (2, "")
    assert remedy in result.stderr


def test_paper_runs_judges_and_resumes(tmp_path):
    command = ["paper", "--solver", "joint", "--serial", "--tracking-uri", "none", "--out", tmp_path]
    assert "not run" in output_of(*command, "--study", "convergence", "--trials", 1)
    first = load(tmp_path / "convergence-joint").trials()
    assert "not run" not in output_of(*command, "--trials", 2)
    assert load(tmp_path / "convergence-joint").trials().filter(trial=0).equals(first)
    page = (tmp_path / "verdicts.md").read_text(encoding="utf-8")
    assert all(f"| {claim.text} | **" in page for claim in CLAIMS)
    assert len(list((tmp_path / "figures").glob("*-joint.pdf"))) == page.count("](figures/") == 7
