import json
import signal
import sys
from contextlib import closing, contextmanager

import pytest

from shakeid.messages import EstimateBlock, Event, Geometry, Mode
from tests.pages import MARKUP, PATIENCE, browser_page, free_port, serving
from tests.shakeid.dashboard import stream
from tests.shakeid.output.test_yielding import ELASTIC, EVENT, YIELDED, status_with

TIMES = "name => Array.from(Bokeh.documents[0].get_model_by_name(name).data.time)"


def await_time(page, source, time):
    page.wait_for_function(
        "([name, time]) => window.Bokeh?.documents[0]?.get_model_by_name(name)?.data.time.at(-1) >= time",
        arg=[source, time],
        polling=100,
    )


def await_text(page, selector, text):
    page.locator(selector, has_text=text).first.wait_for()


@contextmanager
def all_but_the_dashboard_suspended(run, url):
    def serves(process):
        return any(found.status == "LISTEN" and f":{found.laddr.port}/" in url for found in process.net_connections())

    others = [process for process in [run, *run.children()] if not serves(process)]
    for process in others:
        process.suspend()
    yield
    for process in reversed(others):
        process.resume()


@pytest.mark.skipif(sys.platform == "win32", reason="it ends the demo with SIGINT")
def test_the_demo_advances_names_the_damaged_storey_and_shows_a_stopped_filter(tmp_path, monkeypatch):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
        monkeypatch.delenv(variable, raising=False)
    words = (
        "demo",
        "--json",
        "--speed",
        2,
        "--duration",
        600,
        "--port",
        0,
        "--publish",
        f"tcp://127.0.0.1:{free_port()}",
    )
    with browser_page() as page, serving(tmp_path, *words) as (demo, url):
        page.goto(url)
        await_text(page, "#state", "LIVE")
        await_time(page, "signal1.0", 1)
        pose, seen = page.inner_html("#drawing"), page.evaluate(TIMES, "signal1.0")[-1]
        for source in ("signal1", "signal1.0", "parameter0.0"):
            await_time(page, source, seen + 1)
        page.wait_for_function("pose => document.getElementById('drawing').innerHTML != pose", arg=pose)

        await_text(page, "#events li", "change")
        alarm = page.inner_text("#alarm")
        assert page.locator("#drawing [data-alarm=true]").count() == 1
        assert page.inner_text("#lost b") == "0"

        with all_but_the_dashboard_suspended(demo, url):
            await_text(page, "#state", "STALE")
        await_text(page, "#state", "LIVE")

        page.expects_outage = True
        demo.send_signal(signal.SIGINT)
        result = json.loads(demo.communicate(timeout=PATIENCE)[0])
        await_text(page, "#state", "ENDED")
    changed = next(event["parameter"] for event in result["events"] if event["type"] == "change")
    assert f"Storey {changed[1:]}: stiffness {changed} −" in alarm


def test_a_viewer_follows_a_run_and_the_next(tmp_path):
    first = stream.meta(rig=MARKUP, springs=("k1", MARKUP), channel=MARKUP, filters=("ekf", "ukf"))
    with (
        closing(stream.Publisher()) as publisher,
        browser_page() as page,
        serving(tmp_path, "view", publisher.address, "--port", 0, "--no-browser") as (view, url),
    ):
        page.goto(url)
        await_text(page, "#notice", publisher.address)
        publisher.await_subscriber()
        publisher.send(first, *stream.shaking(first, 0, 50), stream.status(first))
        await_time(page, "parameter1.1", 49.9)
        await_text(page, "#state", "STALE")  # nothing more is coming

        # Zooming pauses, and brings the samples that thinning left out.
        page.select_option("#window", "inf")
        page.wait_for_function(f"() => ({TIMES})('signal0')[0] == 0")
        box = page.locator("#signals figure > div").bounding_box()
        page.mouse.move(box["x"] + 0.4 * box["width"], box["y"] + 0.2 * box["height"])
        page.mouse.down()
        page.mouse.move(box["x"] + 0.45 * box["width"], box["y"] + 0.6 * box["height"], steps=3)
        page.mouse.up()
        page.wait_for_function(f"() => {{ const t = ({TIMES})('signal0'); return t[0] > 10 && t[2] - t[0] < 0.021 }}")
        held = page.evaluate(TIMES, "signal0")

        # An alarm comes through a pause, and the plots hold still.
        publisher.send(*stream.shaking(first, 50, 52, (1000, 850)), stream.change(MARKUP, 50, message=MARKUP))
        await_text(page, "#alarm", f"Storey 2: stiffness {MARKUP} −15 % since 50.00 s")
        await_text(page, "#drawing [data-alarm=true]", "−15.0 %")
        assert page.evaluate(TIMES, "signal0") == held
        page.click("#pause")
        await_time(page, "signal0", 51.9)

        # Yielding raises a banner, and brings in the plot of ductility.
        assert page.is_hidden("#yield") and page.is_hidden("#ductility0")
        publisher.send(Event.of(EVENT), status_with(first, YIELDED, ELASTIC))
        await_text(page, "#yield", "storey 1 at 0.90 s")
        page.locator("figure:has(#ductility0) canvas").first.wait_for()

        assert page.inner_text("h1") == page.title() == MARKUP
        assert MARKUP in page.inner_text("#events") and MARKUP in page.inner_text("#signal0")
        assert page.locator("img").count() == 0

        second = stream.meta("second", rig="Equations", frame=False)
        publisher.send(second, *stream.shaking(second, 0, 1))
        await_text(page, "h1", "Equations")
        await_time(page, "signal0.0", 0.9)
        assert page.is_hidden("#drawing") and page.is_hidden("#alarm")

        page.expects_outage = True
        view.terminate()
        await_text(page, "#state", "no contact")
        assert view.wait(PATIENCE) == 0 or sys.platform == "win32"
        with serving(tmp_path, "view", publisher.address, "--port", url.split(":")[-1].strip("/"), "--no-browser"):
            publisher.await_subscriber()
            publisher.send(second, *stream.shaking(second, 1, 3), stream.status(second, ended=True))
            await_time(page, "signal0.0", 2.9)
            await_text(page, "#state", "ENDED")


def test_a_wireframe_moves_marks_a_changed_wall_and_shows_a_mode(tmp_path):
    info = stream.meta(frame=False)
    points, motions = [[0, 0, 0], [0, 0, 1], [1, 0, 1]], {"x1": [0, 0, 0, 1, 0, 0, 1, 0, 0], "x2": [0] * 8 + [1]}
    info.model, info.geometry = "matrices", Geometry(points, [(0, 1, "k1"), (1, 2, "k2")], {"top": 2}, motions)
    messages = list(stream.shaking(info, 0, 3))
    for block in (message for message in messages if isinstance(message, EstimateBlock)):
        block.modes = [Mode(2.0, 0.01, 0.001, 0.001, {"x1": 0.0, "x2": 1.0})]
    place = "() => ['cx', 'cy'].map((key) => Math.round(document.querySelector('#drawing circle').getAttribute(key)))"
    with (
        closing(stream.Publisher()) as publisher,
        browser_page() as page,
        serving(tmp_path, "view", publisher.address, "--port", 0, "--no-browser") as (_, url),
    ):
        publisher.await_subscriber()
        publisher.send(info, *messages, stream.change("k2", 1))
        page.goto(url)
        page.wait_for_function(f"() => document.querySelector('#drawing circle') && ({place})()[0] > 260")
        assert page.locator("#drawing [data-alarm=true]").count() == 1
        page.select_option("#shape", "Mode 1")
        await_text(page, "#drawing text", "Mode 1 at 2 Hz")
        page.wait_for_function(f"() => {{ const [x, y] = ({place})(); return Math.abs(x - 252.5) < 1 && y < 5 }}")
        page.goto("about:blank")  # or it may poll once more, after its server has been killed
