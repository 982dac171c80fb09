import base64
import io
import json
import os
import shutil
import subprocess
from collections import defaultdict
from html import unescape
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import yaml
from matplotlib.figure import Figure
from PIL import Image
from typer.testing import CliRunner

from seispipe.cli import app
from seispipe.errors import InputError
from seispipe.formats.opening import read_result
from seispipe.qc import report
from seispipe.qc.report import write_report
from seispipe.qc.verdict import verdict

# These surveys have no station terms to draw.
ALL = {plot.__name__ for plot in report.GRID_PLOTS} - {"station_terms"}
ESTIMATES = {"by_time", "expected_snr"}
MARKUP = "<img src=x onerror=alert(1)> & $\\frac$ {{7*7}} é"


class Page(HTMLParser):
    """The start tags by name, and the text that follows each tag with an id."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.current = defaultdict(list), defaultdict(str), None
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags[tag].append(dict(attributes))
        self.current = dict(attributes).get("id", self.current)

    def handle_endtag(self, tag):
        self.current = None if tag == "pre" else self.current

    def handle_data(self, text):
        self.text[self.current] += text

    @property
    def figures(self):
        return {figure["id"] for figure in self.tags["figure"]}


@pytest.fixture(scope="module")
def areal_page(run_of, reconstructed):
    """With its truth, and with markup in its name, its attributes and its SEG-Y header."""
    run = run_of("areal")
    store = Path(reconstructed(run.before.assign_attrs(note=MARKUP), f"{MARKUP}.zarr"))
    (store / "segy").mkdir()
    group = {"zarr_format": 3, "node_type": "group", "attributes": {"text": ["C 1 </pre><script>", f"C 2 {MARKUP}"]}}
    (store / "segy/zarr.json").write_text(json.dumps(group))
    # LaTeX may be absent, and would stumble over a per cent sign.
    with matplotlib.rc_context({"text.usetex": True}):
        write_report(store, store.parent / "page.html", run.survey.dataset(truth=True))
    return store, store.parent / "page.html"


def test_the_page_opens_with_the_verdict_and_holds_every_figure_and_the_workflow(areal_page):
    store, path = areal_page
    page, log = Page(path), read_result(store).log
    words = verdict(log)
    assert page.tags["section"][0]["id"] == "verdict"
    assert all(line in page.text["verdict"] for line in (words.headline, *words.facts, *words.warnings))
    assert page.figures == ALL and "New shots" in page.text["truth"]
    workflow = yaml.safe_load(page.text["workflow"])
    assert workflow["settings"] == log.settings and workflow["output"] == str(store)
    assert f"numpy {np.__version__}" in page.text["versions"]


def test_the_page_refers_to_nothing_outside_itself(areal_page):
    page = Page(areal_page[1])
    tags = [tag for found in page.tags.values() for tag in found]
    targets = {f"#{tag['id']}" for tag in tags if "id" in tag}
    links = [tag[key] for tag in tags for key in ("src", "href") if key in tag]
    assert len(links) > len(ALL) and all(link.startswith("data:") or link in targets for link in links)


def test_names_and_header_text_stay_text(areal_page):
    page = Page(areal_page[1])
    text = "".join(page.text.values())
    assert not page.tags["script"] and len(page.tags["img"]) == len(ALL)
    assert f"{MARKUP}.zarr" in text and f"note: {MARKUP}" in text and f"C 1 </pre><script>\nC 2 {MARKUP}" in text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("kind", "lacking"),
    [
        ("streamer", set()),
        ("model", set()),
        ("factors", set()),
        ("curvelet", {"new_shot", "leakage_test", "by_frequency", "singular_values", *ESTIMATES}),
        ("one shot", {"new_shot", "leakage_test", "receiver_gather", "time_slice", "singular_values", *ESTIMATES}),
    ],
)
def test_every_kind_of_result_gets_its_figures_and_a_reason_for_the_others(run_of, tmp_path, kind, lacking):
    run = run_of(kind)
    write_report(run.store, tmp_path / "page.html", run.survey.dataset(truth=True) if kind == "curvelet" else None)
    page = Page(tmp_path / "page.html")
    assert page.figures == ALL - lacking
    assert all(page.text[name].strip().endswith(".") for name in lacking - {"time_slice"})
    assert "nan" not in "".join(page.text.values()).lower().split()


def test_a_page_of_pictures_of_pure_noise_would_fit_in_ten_megabytes():
    def noise(_):
        figure = Figure((12.5, 6.2), 112)
        figure.figimage(np.random.default_rng(0).random((694, 1400, 3)))
        return figure

    picture = report._picture(noise, None)
    assert len(ALL) * len(picture.url) < 9e6
    assert Image.open(io.BytesIO(base64.b64decode(picture.url.split(",")[1]))).size == picture.size


def test_the_command_writes_beside_the_result_and_spares_other_files(run_of, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = run_of("one shot")
    shutil.copytree(run.store, "moved.zarr")
    run.survey.dataset(truth=True).to_zarr("truth.zarr", consolidated=False)
    Path("notes.html").write_text("mine")

    def seispipe(*words):
        return CliRunner().invoke(app, ["report", *words], catch_exceptions=False)

    assert "moved.html" in seispipe("moved.zarr", "--truth", "truth.zarr").stdout
    assert "truth.zarr" in Page("moved.html").text["truth"]
    for words, message in {
        ("moved.zarr", "-o", "notes.html"): "exists",
        ("moved.zarr", "-o", "new.html", "--truth", "absent.zarr"): "absent.zarr",
        ("truth.zarr",): "not a result",
        ("line.sgy",): "no such file",
    }.items():
        with pytest.raises(InputError, match=message):
            seispipe(*words)
    assert sorted(path.name for path in Path().glob("*.html")) == ["moved.html", "notes.html"]
    assert Path("notes.html").read_text() == "mine"


# The report has no script, so a page around it asks the browser what it made of it.
FRAME = """<!doctype html><meta charset="utf-8"><iframe src="page.html" width="700" height="800" onload="
  const page = this.contentDocument;
  document.querySelector('pre').textContent = JSON.stringify({
    heading: page.querySelector('h1').textContent,
    decoded: [...page.images].map(image => image.naturalWidth),
    drawn: [...page.images].map(image => image.clientWidth),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    verdict: page.querySelector('.headline').getBoundingClientRect().bottom,
  })"></iframe><pre></pre>"""


def test_chromium_draws_every_picture_and_puts_the_verdict_on_the_first_screen(areal_page, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if browser is None:
        pytest.skip("there is no chromium on PATH: install it to test the report in a browser")
    shutil.copy(areal_page[1], tmp_path / "page.html")
    (tmp_path / "frame.html").write_text(FRAME)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    ran = subprocess.run([browser, *flags, (tmp_path / "frame.html").as_uri()], capture_output=True, timeout=120)
    assert ran.returncode == 0, ran.stderr
    seen = json.loads(unescape(ran.stdout.decode().rsplit("<pre>")[-1].split("</pre>")[0]))
    assert seen["heading"] == f"QC report: {MARKUP}.zarr"
    assert seen["decoded"] == [1400] * len(ALL) and min(seen["drawn"]) > 600
    assert seen["overflow"] == 0 and seen["verdict"] < 800
