"""The report, as text and in a real browser."""

import base64
import io
import json
import os
import re
import shutil
import subprocess
from urllib.request import ProxyHandler, Request, build_opener

import numpy as np
import pytest
import pyvista as pv
from gpytorch.kernels import MaternKernel
from matplotlib import colormaps
from PIL import Image

import sensorplace as sp
from sensorplace import network, plot, survey
from sensorplace.report.contents import gather
from sensorplace.report.page.render import write_report
from sensorplace.report.scales import Scale
from sensorplace.studies.result import Result
from sensorplace.studies.setup.provenance import Provenance
from sensorplace.studies.trial import Trial

NASTY = '<script>alert(1)</script> "$\\frac$" {{ 7 * 7 }} 温度'
FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"
)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """A comparison of stations, in which every name is hostile or long."""
    rng = np.random.default_rng(0)
    points, names = rng.random((30, 2)), [f"<img src=x onerror=alert({n})>{'W' * 60}" for n in range(30)]
    values = rng.normal(size=(20, 6)) @ np.sin(4 * rng.normal(size=(6, 2)) @ points.T)
    train, test = sp.Snapshots(values, sp.Sites(1e6 + 1e3 * points, names=names), name=NASTY).split(0.3)
    found = sp.compare(train, test, 4, kernels=["sample"], criteria=["variance"], layouts={NASTY: [1, 2, 3, 4]})
    provenance = Provenance(settings={NASTY: NASTY}, command=f"sensorplace place {'x' * 300} {NASTY}\udcff")
    texts = {"provenance": provenance, "remarks": (NASTY,), "trial": Trial(found.model, found.design, test)}
    result = Result(model=found.model, design=found.design, rivals=found.entries, **texts)
    path = tmp_path_factory.mktemp("page") / "report.html"
    write_report(result, path)
    return path, result


def test_the_page_opens_with_the_measured_answer(page):
    path, result = page
    text = path.read_text("utf-8")
    heading = re.search("<h1>(.*)</h1>", text)[1]
    assert heading.startswith("These 4 sensors rebuild &lt;script&gt;")
    assert heading.endswith(f"with a typical error of {result.evaluation.rmse:.3g}.")
    guess = (result.test.values - result.model.mean).square().mean().sqrt()
    assert f"which misses by {guess:.3g}." in text
    # What only a modeller needs comes after what a client does.
    assert "kriging variance" not in text.partition("Where the sensors go")[0]


def test_with_nothing_held_out_the_page_says_why_and_shows_the_rest(tmp_path):
    model = sp.Model(MaternKernel(1.5), np.random.default_rng(0).random((25, 2)), noise=0.05)
    smaller = network.shrink(model, 6, search=sp.search.Anneal(steps=200))
    extras = {"density": survey.density(smaller.design), "tradeoff": network.trade_off(model, [0.01, 0.1], costs=1.0)}
    result = Result(model=model, design=smaller.design, shrinkage=smaller, why_untested="It is a survey.", **extras)
    write_report(result, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "It is a survey." in text and "<script" not in text and "With 6 of the 25 stations kept" in text
    for heading in "Which stations close", "Cost against information", "How far a sensor may move":
        assert f"<h2>{heading}</h2>" in text


def test_a_design_with_no_sensors_has_a_page(placed, tmp_path):
    model, _, test = placed
    plot.report(model, sp.place(model, 0), tmp_path / "report.html", test=test)
    assert "No new sensor was placed" in (tmp_path / "report.html").read_text("utf-8")


def test_the_page_never_replaces_an_input(tmp_path):
    table = tmp_path / "survey.csv"
    table.write_text("x,y,zinc\n0,0,1\n1,0,2\n0,1,4\n")
    model = sp.Model(np.eye(3), sp.read(table, field="zinc").sites)
    with pytest.raises(sp.SensorPlaceError, match="is an input"):
        plot.report(model, sp.place(model, 1), table)
    assert table.read_text().startswith("x,y") and list(tmp_path.iterdir()) == [table]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """Sends one WebDriver command to a headless Chromium."""
    chromium, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver on PATH")
    flags = [f"--{flag}" for flag in FLAGS.split()] + [f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    logs = {"browser": "ALL", "performance": "ALL"}
    wanted = {"goog:chromeOptions": {"binary": chromium, "args": flags}, "goog:loggingPrefs": logs}
    with subprocess.Popen([driver, "--port=0"], stdout=subprocess.PIPE, text=True) as process:
        try:
            port = next(
                found[1] for line in process.stdout if (found := re.search(r"successfully on port (\d+)", line))
            )

            def send(path, body, method="POST"):
                request = Request(f"http://127.0.0.1:{port}/session{path}", json.dumps(body).encode(), method=method)
                with build_opener(ProxyHandler({})).open(request, timeout=120) as reply:
                    return json.load(reply)["value"]

            session = send("", {"capabilities": {"alwaysMatch": wanted}})["sessionId"]
            yield lambda path, **body: send(f"/{session}/{path}", body)
            send(f"/{session}", {}, "DELETE")
        finally:
            process.terminate()


MEASURE = """
const width = document.documentElement.clientWidth, all = [...document.querySelectorAll("body *:not(svg *)")];
const shades = image => {
  const context = new OffscreenCanvas(60, 60).getContext("2d");
  context.drawImage(image, 0, 0, 60, 60);
  return new Set(new Uint32Array(context.getImageData(0, 0, 60, 60).data.buffer)).size;
};
const cut = part => part.getBoundingClientRect().right > width + 0.5 || part.scrollWidth > part.clientWidth + 1;
return {
  width,
  cut: all.filter(cut).map(part => part.outerHTML.slice(0, 80)),
  shades: [...document.images].map(shades),
  scripts: document.scripts.length,
  heading: document.querySelector("h1").textContent,
};
"""


@pytest.mark.parametrize("width", [320, 390, 768, 1280])
def test_in_chromium(browser, page, width):
    screen = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    browser("goog/cdp/execute", cmd="Emulation.setDeviceMetricsOverride", params=screen)
    browser("url", url=page[0].as_uri())
    found = browser("execute/sync", script=MEASURE, args=[])
    assert found["width"] == width and found["cut"] == []
    assert len(found["shades"]) == 7 and min(found["shades"]) > 10
    assert found["scripts"] == 1 and NASTY in found["heading"]
    assert browser("se/log", type="browser") == []
    events = [json.loads(entry["message"])["message"] for entry in browser("se/log", type="performance")]
    sent = [event["params"] for event in events if event["method"] == "Network.requestWillBeSent"]
    asked = {request["request"]["url"] for request in sent if request["documentURL"] == page[0].as_uri()}
    assert {url for url in asked if not url.startswith("data:")} == {page[0].as_uri()}


AT_STEP = """
const [step, done] = arguments, slider = document.querySelector("input");
(async () => {
  while (!document.querySelector(".player.ready")) await new Promise(resume => setTimeout(resume, 20));
  slider.value = step;
  slider.dispatchEvent(new Event("input"));
  done({
    pictures: [...document.querySelectorAll("canvas")].map(canvas => canvas.toDataURL().split(",")[1]),
    texts: [...document.querySelectorAll("[data-steps]")].map(part => part.textContent),
  });
})();
"""
PLAY = """
const [done] = arguments, slider = document.querySelector("input"), first = slider.value;
document.querySelector("button").click();
const second = slider.value;
(async () => {
  while (slider.value === second) await new Promise(resume => setTimeout(resume, 20));
  done([first, second, document.querySelector("button").textContent]);
})();
"""


def test_the_player_paints_each_steps_own_values(browser, placed, tmp_path):
    model, design, test = placed
    values = test.values.clone()
    values[1, 30:60] = np.nan
    test = sp.Snapshots(values, test.sites, times=test.times)
    result = Result(model=model, design=design, trial=Trial(model, design, test))
    write_report(result, tmp_path / "report.html")
    browser("url", url=(tmp_path / "report.html").as_uri())
    (film,) = gather(result).test.playback.films
    scale = Scale.of(film.truth)

    for step in 1, 4:
        found = browser("execute/async", script=AT_STEP, args=[step])
        readings = test.values[step, design.sensors]
        rebuilt = model.predict(design, readings).mean[0]
        for png, shown in zip(found["pictures"], (test.values[step], rebuilt), strict=False):
            painted = np.asarray(Image.open(io.BytesIO(base64.b64decode(png))), float)[::-1]
            pixels = film.view.pixels(shown.numpy().clip(scale.low, scale.high))
            expected = colormaps["viridis"]((pixels - scale.low) / (scale.high - scale.low), bytes=True)
            wrong = np.abs(painted - expected).max(2)[np.isfinite(pixels)] > 6
            assert wrong.mean() < 0.002
            # The building shows through from the picture beneath.
            assert np.array_equal(painted[..., 3] > 0, film.sampling.covered)
        caption, _, first, *_ = found["texts"]
        assert caption == f"time {test.times[step]:g}"
        assert float(first.replace("−", "-")) == pytest.approx(float(readings[2]), rel=0.01, nan_ok=True)
    assert browser("execute/async", script=PLAY, args=[]) == ["4", "0", "Pause"]
    assert browser("se/log", type="browser") == []
    assert base64.b64decode(browser("print")).startswith(b"%PDF")


def of_noise(sites, steps):
    """A result whose held-out values cannot be compressed."""
    model = sp.Model(MaternKernel(1.5), sites, noise=0.1)
    design = sp.place(model, 2, candidates=[0, 50, 99], criterion="entropy", search="greedy")
    test = sp.Snapshots(np.random.default_rng(0).normal(size=(steps, len(sites))).astype(np.float32), sites)
    return Result(model=model, design=design, trial=Trial(model, design, test))


def test_a_long_record_plays_few_steps_with_the_worst_among_them():
    result = of_noise(sp.Sites(np.random.default_rng(0).random((100, 2))), 3001)
    playback = gather(result).test.playback
    errors = result.evaluation.snapshot_rmse.numpy()
    assert 140 < len(playback.times) <= 150 and playback.times[[0, -1]].tolist() == [0, 3000]
    assert playback.errors.max() == errors.max() and playback.errors[playback.typical] == np.median(errors)


def test_a_fine_mesh_keeps_the_page_small(tmp_path):
    result = of_noise(sp.read_sites(pv.ImageData(dimensions=(200, 200, 1)), association="point"), 60)
    write_report(result, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 5e6


def test_a_long_table_goes_to_the_end(tmp_path):
    model = sp.Model(MaternKernel(1.5), np.random.default_rng(0).random((40, 2)), noise=0.05)
    smaller = network.shrink(model, 3, search="greedy")
    write_report(Result(model=model, design=smaller.design, shrinkage=smaller), tmp_path / "report.html")
    before, _, after = (tmp_path / "report.html").read_text("utf-8").partition("How this was made")
    assert before.count('data-heading="Gain"') == 3 and after.count('data-heading="Expected error"') == 37
