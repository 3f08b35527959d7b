import base64
import datetime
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
    assert {ODD, "<b>Ring</b>", "met", "failed", pc.dumps(SYSTEM).strip()} <= set(page.texts)
    assert not any("<td" in text for text in page.texts)
    assert f"{pc.solve(SYSTEM).measure('mean_wait', 1).value:.4g} ms" in page.texts
    assert "Failed: 1 of the 2 requirements is not met." in page.texts
    assert "At hub, 99% of the customers wait at most 2 ms." in page.texts
    assert datetime.date.today().isoformat()[:4] in report and "A cross marks" in report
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


def test_a_requirement_that_the_interval_leaves_open_is_undecided(run):
    system = pc.System([queue(0.1, 1, 0.1, capacity=30, name="port")])
    options = ["--method", "simulation", "--max-customers", 1e5, "--precision", 0.1]
    options += ["--require", "port.loss_probability <= 2e-6"]
    run("report", "-", "--output", "page.html", *options, text=pc.dumps(system))
    assert "undecided" in Page(Path("page.html").read_text("utf-8")).texts


def test_it_shows_the_system_as_solved_beside_the_one_before(run):
    Path("devices.csv").write_text("name,interarrival,service [bytes]\na,300,120\nb,700,60\n")
    Path("bus.yaml").write_text(
        "time_unit: ms\nbit_rate: 9600\ndefaults: {discipline: gated}\nqueues: {file: devices.csv}"
    )
    wanted = [f"--require={name}.max_sojourn <= 120 ms" for name in "ab"]
    options = ["--set=bit_rate=19200", "--before=bus.yaml", "--precision=0.1", *wanted]
    run("report", "bus.yaml", "--output=page.html", *options)
    texts = Page(Path("page.html").read_text("utf-8")).texts
    assert "The requirement is met." in texts and "A cross" not in " ".join(texts)
    assert "At every queue, the longest possible sojourn is at most 120 ms." in texts
    assert any(text.startswith("Guarantee: no customer waits") for text in texts)
    assert any(text.startswith("undecided: ≤") for text in texts)
    assert Path("devices.csv").read_text().strip() in texts
    assert "bit_rate: 19200" in next(text for text in texts if text.startswith("time_unit"))
