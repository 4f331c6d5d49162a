"""One run for a whole day: its controls on the page and in the terminal, and the dashboard that stays."""

import http.client
import json
import os
import re
import select
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import urlsplit

import numpy as np
import pytest
import yaml
from nptdms import TdmsFile

import shakeid
from shakeid.dashboard.controls import TOKEN_HEADER, Command
from shakeid.live.controls.keyboard import Keys
from tests.daq.board import Board, line
from tests.pages import MARKUP, PATIENCE, browser_page, free_port, serving
from tests.shakeid.analysis.runs import RATE, frame_keys, run, saved, virtual_keys
from tests.shakeid.live.lab import wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="they use SIGINT and pseudo-terminals")
CHANNELS = ("table", "a1", "a2", "a3")


@pytest.fixture(autouse=True)
def no_screen(monkeypatch):
    for variable in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
        monkeypatch.delenv(variable, raising=False)


def run_words(folder, keys, rows, speed=1):
    (folder / "rig.yaml").write_text(yaml.safe_dump(keys, sort_keys=False), encoding="utf-8")
    saved(folder / "day.csv", {"time": np.arange(len(rows)) / RATE, **dict(zip(CHANNELS, rows.T, strict=True))})
    return "run", "rig.yaml", "--replay", "day.csv", "--speed", speed, "--port", 0, "--publish", free_port()


def scope_words(folder, seconds=300, **keys):
    rows = np.random.default_rng(0).standard_normal((seconds * RATE, 4))
    return run_words(folder, {"channels": {name: {"unit": "g"} for name in CHANNELS}, **keys}, rows)


class Client:
    """Asks the dashboard as its own page does, unless it is given other headers."""

    def __init__(self, url):
        self.port = urlsplit(url).port
        token = re.search(r'data-token="([^"]*)"', self.ask("GET", "/")[1])[1]
        self.headers = {"Origin": url.rstrip("/"), TOKEN_HEADER: token}
        wait_for(lambda: self.refresh().get("time"))

    def ask(self, method, path, body=None, headers=None):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)) as connection:
            connection.request(method, path, body, headers or {})
            response = connection.getresponse()
            return response.status, response.read().decode()

    def refresh(self):
        return json.loads(self.ask("GET", "/refresh")[1])

    def send(self, action, text="", headers=None):
        given = {key: value for key, value in (self.headers | (headers or {})).items() if value is not None}
        return self.ask("POST", "/control", json.dumps({"action": action, "text": text}), given)[0]

    def do(self, action, text="", answer=""):
        assert self.send(action, text) == 200
        wait_for(lambda: answer in self.refresh()["day"]["answer"])

    def pass_time(self, seconds):
        end = self.refresh()["time"] + seconds
        wait_for(lambda: self.refresh()["time"] > end)


def readings(path):
    file = TdmsFile.read(path)
    return file.properties["first_sample"], np.column_stack([file["readings"][name][:] for name in CHANNELS])


class Table:
    """A serial board on a pseudo-terminal. It shakes only when asked, so that no browser is too slow for it."""

    def __init__(self, folder):
        self._folder, self._sent = folder, 0
        self._ours, self._theirs = os.openpty()
        self.source = {"type": "serial", "port": os.ttyname(self._theirs), "counter": 1}

    def send(self, rows):
        with open(self._ours, "wb", closefd=False) as port:
            port.writelines(line(self._sent + number, *row) for number, row in enumerate(rows.tolist()))
        self._sent += len(rows)

    def shake(self, rows):
        self.send(rows)
        [whole] = self._folder.glob("recordings/*.tdms")
        wait_for(lambda: rows[-1, -1].tobytes() in whole.read_bytes())

    def close(self):
        os.close(self._ours), os.close(self._theirs)


def record(page, table, number, name, rows, note):
    page.fill("#name", name)
    page.click("#toggle")
    page.locator("#recording", has_text=f"0{number}-").wait_for()
    table.shake(rows)
    add_note(page, note)
    page.click("#toggle")
    page.locator("#answer", has_text="Saved").wait_for()


def add_note(page, text):
    page.fill("#note", f"{text} {MARKUP}")
    page.press("#note", "Enter")
    page.locator("#events", has_text=text).wait_for()


def changes_shown(page, rows):
    """The name and the three changes of each row, once there are so many."""
    wait_for(lambda: page.locator("#runs tr").count() == rows and "analysing" not in page.inner_text("#runs"))
    cells = [row.locator("td").all_inner_texts() for row in page.locator("#runs tr").all()]
    return [[row[1], *row[3:6]] for row in cells]


def percents(row):
    return [float(cell.split()[0].replace("−", "-")) for cell in row[1:]]


def test_a_day_with_damage_and_a_repair_in_a_browser(tmp_path):
    runs = run(0), run(2, left=(1, 0.8, 1)), run(1), run(3)
    parts = [np.column_stack([part[name] for name in CHANNELS]) for part in runs]
    fade = np.clip(np.linspace(20, 0, 20 * RATE), 0, 1)[:, None]
    rest = np.random.default_rng(0).normal(0, parts[0][:RATE].std(axis=0), (100 * RATE, 4))
    parts = [(part - part[:RATE].mean(axis=0)) * fade + rest[: len(part)] * (1 - fade) for part in parts]
    parts = [part + 1e-9 * number for number, part in enumerate(parts)]  # so that each one's last row is its own
    table, idle = Table(tmp_path), iter(rest[40 * RATE : 75 * RATE, None])
    keys = frame_keys() | {"rate": RATE, "source": table.source}
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(keys, sort_keys=False), encoding="utf-8")
    words = "run", "rig.yaml", "--port", 0, "--publish", free_port(), "--json"
    with closing(table), browser_page() as page, serving(tmp_path, *words) as (process, url):
        page.goto(url)
        wait_for(lambda: table.send(next(idle)) or page.locator("#state", has_text="LIVE").count())
        table.shake(np.vstack(list(idle)))  # so that the filter gets the same rows, however slowly the page loads
        record(page, table, 1, "white noise", parts[0], "sound")
        record(page, table, 2, MARKUP[:40], parts[1], "a crack")
        table.shake(rest[20 * RATE : 40 * RATE])
        add_note(page, "column replaced")
        page.locator("#findings", has_text="Run 2: k2 has changed").wait_for()
        before, finding = changes_shown(page, 2), page.inner_text("#findings")
        assert percents(before[1]) == pytest.approx([0, -20, 0], abs=3)
        assert "Storey 2" in page.inner_text("#alarm")

        page.once("dialog", lambda dialog: dialog.accept())
        page.click("#baseline")
        page.locator("#alarm").wait_for(state="hidden")
        record(page, table, 3, "repaired", parts[2], "quiet")
        record(page, table, 4, "again", parts[3], "still quiet")
        after = changes_shown(page, 4)
        assert after[:3] == [*before, ["03-repaired.tdms", *["baseline"] * 3]]
        assert percents(after[3]) == pytest.approx([0, 0, 0], abs=3)
        assert page.inner_text("#findings") == finding and page.locator("#alarm").is_hidden()
        assert "column replaced" in page.inner_text("#events")
        page.goto(f"{url}report/day")
        for text in (f"a crack {MARKUP}", f"column replaced {MARKUP}", finding.removeprefix("Run 2: ")):
            assert text in page.inner_text("body")
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=PATIENCE)[0])
    assert (process.returncode, result["lost"]) == (0, 0)
    assert [e["type"] for e in result["events"] if e["type"] in ("change", "baseline")] == ["change", "baseline"]
    [whole], files = tmp_path.glob("recordings/*.tdms"), sorted(tmp_path.glob("recordings/*/*.tdms"))
    for name, found in shakeid.identify(frame_keys(), whole).filters["ekf"].parameters.items():
        live = result["filters"]["ekf"]["parameters"][name]
        assert (found.mean, found.sd, found.change) == (live["mean"], live["sd"], live["change"])
    assert files[0].name == "01-white noise.tdms"
    for (_, values), part in zip(map(readings, files), parts, strict=True):
        np.testing.assert_array_equal(values[np.isfinite(values[:, 0])], part)


def test_planned_motions_and_virtual_channels_in_a_browser(tmp_path):
    noise, rest = run(0, duration=60), np.random.default_rng(0).normal(0, 1e-4, (60 * RATE, 4))
    rows = np.column_stack([noise[name] for name in CHANNELS])
    saved(tmp_path / "next.csv", {"time": noise["time"][: 10 * RATE], "table": noise["table"][: 10 * RATE]})
    planned = [{"name": MARKUP, "file": "next.csv", "scale": 3}, {"name": "Same again", "file": "next.csv"}]
    keys = virtual_keys() | {"planned": planned, "limits": {"drift": 1e-6}}
    words = run_words(tmp_path, keys, np.vstack([rows, rows[RATE * 5 :], rows[RATE * 5 :] + rest[RATE * 5 :]]), speed=2)
    with browser_page() as page, serving(tmp_path, *words) as (_, url):
        page.goto(url)
        page.locator("#planned tr", has_text="needs a usable run").first.wait_for()
        assert page.locator("#names option").all_text_contents() == [MARKUP, "Same again"]
        client = Client(url)
        for name in ("noise", "same again"):
            client.do("start", name, "Recording to")
            client.pass_time(12)
            client.do("stop", answer="Saved")
        page.locator("#planned tr", has_text="run 2").wait_for()
        stronger, same = (row.locator("td").all_inner_texts() for row in page.locator("#planned tr").all())
        assert stronger[:2] == [MARKUP, "run 2"] and not stronger[3] and "only if nothing yields" in stronger[5]
        assert same[1] == "run 1" and same[4].startswith("over 99 %")
        assert same[3] in page.locator("#runs tr").last.locator("td").all_inner_texts()
        assert float(stronger[2].split()[0]) == pytest.approx(3 * float(same[2].split()[0]), rel=0.25)
        assert page.inner_text("#virtual0") == "Virtual a2: floor 2 acceleration"
        band = json.loads(client.ask("GET", "/refresh?groups=signals")[1])["plots"]["signals"]["sources"]["virtual0"]
        assert np.all(np.less(band["low"], band["mean"])) and np.std(band["mean"]) > 0


def test_recordings_stay_whole_through_every_control(tmp_path):
    words = scope_words(tmp_path)
    source = np.column_stack([shakeid.read(tmp_path / "day.csv")[name] for name in CHANNELS])
    with serving(tmp_path, *words, "--record", "whole.tdms", "--json") as (process, url):
        client = Client(url)
        client.do("stop", answer="No named recording")
        client.do("start", "../../whole", "Recording to")
        client.do("start", "second", "Stop it first")
        client.do("baseline", answer="needs a rig with a model")
        client.pass_time(0.5)
        client.do("note", "=1+1 ±µ\n\x1b[2J", "Noted")
        client.pass_time(0.5)
        client.do("stop", answer="Saved")
        [folder] = tmp_path.glob("rig-*")
        (folder / "02-taken.tdms").write_text("someone's data", encoding="utf-8")
        client.do("start", "taken", "never overwrites")
        client.do("start", "left on", "Recording to")
        client.pass_time(0.5)
        process.send_signal(signal.SIGINT)
        result = json.loads(process.communicate(timeout=PATIENCE)[0])

    assert process.returncode == 1 and result["lost"] == 0  # one recording that was asked for could not be made
    assert (folder / "02-taken.tdms").read_text(encoding="utf-8") == "someone's data"
    np.testing.assert_array_equal(readings(tmp_path / "whole.tdms")[1], source[: result["samples"]])
    (start, first), (later, last) = readings(folder / "01--..-whole.tdms"), readings(folder / "03-left on.tdms")
    np.testing.assert_array_equal(first, source[start : start + len(first)])
    np.testing.assert_array_equal(last, source[later : result["samples"]])
    [mark] = [event for event in result["events"] if event["type"] == "mark"]
    for path, zero in ((tmp_path / "whole.tdms", 0), (folder / "01--..-whole.tdms", start)):
        [note] = shakeid.read(path).notes
        assert note.endswith(" s: =1+1 ±µ [2J")
        assert float(re.search(r"Note at (\S+)", note)[1]) == pytest.approx(mark["time"] - zero / RATE, abs=0.01)
    assert "03-left on.tdms" in (folder / "day.html").read_text(encoding="utf-8")


def test_a_named_recording_goes_on_when_acquisition_is_killed(tmp_path):
    with closing(Board(tmp_path)) as board:
        board.stream(lambda tick: line(tick, tick, 0, 0, 0), RATE)
        source = {"type": "serial", "port": str(board.port), "counter": 1}
        keys = {"rate": RATE, "channels": {name: {} for name in CHANNELS}, "source": source}
        (tmp_path / "rig.yaml").write_text(yaml.safe_dump(keys, sort_keys=False), encoding="utf-8")
        with serving(tmp_path, "run", "rig.yaml", "--port", 0, "--publish", free_port(), "--no-record") as (
            process,
            url,
        ):
            client = Client(url)
            client.do("start", "quake", "Recording to")
            client.pass_time(1.5)
            [writer] = [child for child in process.children() if "quake" in str(child.open_files())]
            writer.kill()
            wait_for(lambda: client.refresh()["strip"]["recording"]["detail"] == "02-quake continued.tdms")
            client.pass_time(0.5)
            process.send_signal(signal.SIGTERM)
            assert process.wait(PATIENCE) == 1
    for path in ("01-quake.tdms", "02-quake continued.tdms"):
        ticks = shakeid.read(next(tmp_path.glob(f"recordings/*/{path}")))["table"]
        assert len(ticks) > RATE / 4 and (np.diff(ticks) == 1).all()


@contextmanager
def foreign_site(html):
    """Another site, served by this test from another port of this machine."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(html.encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def scope(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scope")
    with pytest.MonkeyPatch.context() as patch:
        for variable in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
            patch.delenv(variable, raising=False)
        with serving(folder, *scope_words(folder)) as (_, url):
            yield url, Client(url)


def assert_nothing_was_started(client, word):
    client.do("note", word, "Noted")  # commands are obeyed in order
    wait_for(lambda: any(word in row for row in client.refresh()["events"]))
    assert client.refresh()["day"]["recording"] is None


def test_only_the_page_s_own_requests_are_obeyed(scope):
    _, client = scope
    name = f"elsewhere.example:{client.port}"  # only a header: the request still goes to this test's own server
    for headers in (
        {TOKEN_HEADER: None},
        {TOKEN_HEADER: "guessé"},
        {"Origin": None},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{client.port + 1}"},
        {"Origin": f"http://{name}", "Host": name},
    ):
        assert client.send("start", "foreign", headers) == 403, headers
    assert client.ask("GET", "/control?action=start", headers=client.headers)[0] == 404
    assert client.ask("GET", "/report/rig.yaml")[0] == 404
    assert (client.send("delete"), client.send("note", "x" * 501)) == (400, 400)
    assert_nothing_was_started(client, "requests")


def test_a_foreign_page_cannot_press_the_buttons(scope):
    url, client = scope
    body = '{"action": "start", "text": "foreign"}'
    field = f"<input name='{body[:-2]}' value='{body[-2:]}'>"
    form = f'<form method="post" action="{url}control" enctype="text/plain">{field}</form>'
    script = """async ([url, body, headers]) => [
        await fetch(url).then((response) => response.text()).catch(() => "refused"),
        await fetch(url + "control", {method: "POST", body, headers}).then(() => "sent").catch(() => "refused"),
        await fetch(url + "control", {method: "POST", body, mode: "no-cors"}).then(() => "sent").catch(() => "sent"),
    ]"""
    with browser_page() as own, foreign_site(f'{form}<iframe src="{url}"></iframe>') as site:
        page = own.context.browser.new_page()  # one whose errors are expected
        page.goto(site)
        assert page.frames[1].locator("#toggle").count() == 0
        token = {TOKEN_HEADER: client.headers[TOKEN_HEADER]}  # not even if it had leaked
        assert page.evaluate(script, [url, body, token])[:2] == ["refused", "refused"]
        with page.expect_response(f"{url}control") as answer:
            page.evaluate("document.forms[0].submit()")
        assert answer.value.status == 403
    assert_nothing_was_started(client, "pages")


def test_keys_become_commands_only_when_confirmed():
    keys = Keys()
    typed = "r\x1bb\nrwhitx\x7fe\x1b[A\nmnbar\nby\n"
    expected = [Command("start", "white"), Command("note"), Command("note", "bar"), Command("baseline", "y")]
    assert list(keys.take(typed, recording=False)) == expected
    assert (list(keys.take("r", recording=True)), list(keys.take("\r", recording=True))) == ([], [Command("stop")])


@contextmanager
def terminal(folder, *command):
    """Runs a command at a terminal of its own. Gives the process, a function that types, and one that awaits text."""
    ours, theirs = os.openpty()
    lead = "import fcntl, os, sys, termios; fcntl.ioctl(0, termios.TIOCSCTTY); os.execvp(sys.argv[1], sys.argv[1:])"
    options = {
        "stdin": theirs,
        "stdout": theirs,
        "stderr": theirs,
        "env": os.environ | {"TERM": "xterm", "COLUMNS": "200"},
    }
    process = subprocess.Popen(
        [sys.executable, "-c", lead, *map(str, command)], cwd=folder, start_new_session=True, **options
    )
    screen, done = bytearray(), threading.Event()

    def read():
        while not done.is_set():
            if select.select([ours], [], [], 0.1)[0]:
                screen.extend(os.read(ours, 65536))

    def shown(pattern):
        deadline = time.monotonic() + PATIENCE
        while not (found := re.search(pattern, screen.decode(errors="replace"))):
            assert time.monotonic() < deadline, screen[-2000:]
            time.sleep(0.05)
        return found[0]

    reader = threading.Thread(target=read)
    reader.start()
    try:
        yield process, lambda text: os.write(ours, text.encode()), shown
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        done.set(), reader.join(), os.close(ours), os.close(theirs)


def test_at_a_terminal_keys_record_and_the_dashboard_stays(tmp_path):
    words = run_words(tmp_path, frame_keys(), np.tile(np.column_stack([run(0)[name] for name in CHANNELS]), (30, 1)), 4)
    with terminal(tmp_path, sys.executable, "-m", "shakeid", *words) as (process, type_in, shown):
        client = Client(shown(r"http://127\.0\.0\.1:\d+/"))
        wait_for(lambda: client.refresh()["strip"]["state"]["value"] == "LIVE")
        type_in("rfirst\n")
        shown("r stop recording 01-first.tdms")
        client.pass_time(8)
        type_in("\x03")
        shown("Press Enter to leave")
        refresh = client.refresh()
        assert (refresh["strip"]["state"]["value"], len(refresh["day"]["rows"])) == ("ENDED", 1)
        assert "k1" in refresh["day"]["result"][1] and "k1" in client.ask("GET", "/report/run")[1]
        assert client.send("start") == 409
        type_in("\n")
        assert process.wait(PATIENCE) == 0
    with pytest.raises(ConnectionError):
        client.refresh()


def test_a_script_at_a_terminal_is_not_kept_waiting(tmp_path):
    words = " ".join(map(str, scope_words(tmp_path, seconds=1)))
    with terminal(tmp_path, "sh", "-c", f'"{sys.executable}" -m shakeid {words}; echo "status $?"') as (_, _, shown):
        assert shown(r"status \d") == "status 0"
