import base64
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

import polling_core as pc
from tests.builders import EXP, queue

ODD = '<script>alert("x")</script> $\\alpha$ é'
SYSTEM = pc.System(
    [queue(0.3, EXP(1), 0.2, name="hub"), queue(0.1, EXP(2), 0.4, "gated", name=ODD)],
    name="<b>Ring</b>",
    time_unit="ms",
)
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.fixture
def report(run):
    Path("ring.yaml").write_text(pc.dumps(SYSTEM), "utf-8")
    wanted = ["hub.mean_wait <= 9", "hub.wait_percentiles.99 <= 2 ms"]
    run("report", "ring.yaml", "--output", "page.html", *(f"--require={text}" for text in wanted))
    return Path("page.html").read_text("utf-8")


def test_the_page_stands_alone_and_names_stay_text(report):
    page = Page(report)
    assert page.tags.isdisjoint({"script", "b", "link"}) and {"table", "svg"} <= page.tags
    assert {ODD, "<b>Ring</b>", "met", "not met", pc.dumps(SYSTEM).strip()} <= set(page.texts)
    assert not any("<td" in text for text in page.texts)
    figures = [float(text) for text in page.texts if re.fullmatch(r"\d+\.\d+", text)]
    assert pytest.approx(pc.solve(SYSTEM).measure("mean_wait", 1).value, rel=1e-5) in figures
    assert len(page.links) == 2 and all(link.startswith("data:") for link in page.links)
    tails, loads = (
        " ".join(ElementTree.fromstring(base64.b64decode(link.partition(",")[2])).itertext())
        for link in page.links
    )
    assert ODD in tails and "t (ms)" in tails and "0.001" in tails and "unstable" in loads


@pytest.mark.skipif(BROWSER is None, reason="no Chromium is installed")
def test_a_browser_shows_it_within_a_wide_and_a_narrow_window(report):
    # The page allows no scripts, so an outer page frames it and measures it.
    Path("outer.html").write_text(
        '<iframe src="page.html" width="360"></iframe><iframe src="page.html" width="1100">'
        "</iframe><script>onload = () => document.body.textContent = JSON.stringify("
        "Array.from(document.querySelectorAll('iframe'), ({contentDocument: d}) => ["
        "d.documentElement.scrollWidth - d.documentElement.clientWidth, "
        "Array.from(d.images).filter(image => image.naturalWidth).length, "
        "d.querySelector('thead').offsetHeight > 0]))</script>"
    )
    flags = "--headless --disable-gpu --no-sandbox --allow-file-access-from-files --dump-dom"
    flags += " --disable-background-networking --no-first-run"
    indices = [
        f"--user-data-dir={Path('profile').resolve()}",
        Path("outer.html").resolve().as_uri(),
    ]
    shown = subprocess.run([BROWSER, *flags.split(), *indices], capture_output=True, timeout=90)
    assert json.loads(re.search(rb"\[\[.*\]\]", shown.stdout)[0]) == [[0, 2, False], [0, 2, True]]


def test_a_requirement_that_the_interval_leaves_open_is_not_shown(run):
    system = pc.System([queue(0.1, 1, 0.1, capacity=30, name="port")])
    options = ["--method", "simulation", "--max-customers", 1e5, "--precision", 0.1]
    options += ["--require", "port.loss_probability <= 1e-9"]
    run("report", "-", "--output", "page.html", *options, text=pc.dumps(system))
    assert "not shown" in Page(Path("page.html").read_text("utf-8")).texts
