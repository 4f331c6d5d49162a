import http.client
import socket
import subprocess
import sys

import psutil

from tests.pages import PATIENCE, free_port, serving


def answer(port, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


def test_it_listens_on_loopback_and_refuses_what_is_not_its_own(tmp_path):
    with serving(tmp_path, "view", f"tcp://127.0.0.1:{free_port()}", "--port", 0, "--no-browser") as (view, _):
        [(host, port)] = [found.laddr for found in view.net_connections() if found.status == psutil.CONN_LISTEN]
        assert host == "127.0.0.1"
        assert answer(port, "/refresh") == 200
        assert answer(port, "/refresh", Host="elsewhere.example") == 403
        assert answer(port, "/refresh?window=soon") == 400
        assert answer(port, "/server.py") == 404


def test_a_chosen_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        words = ["view", f"tcp://127.0.0.1:{free_port()}", "--port", port, "--no-browser"]
        done = subprocess.run(
            [sys.executable, "-m", "shakeid", *words], capture_output=True, text=True, timeout=PATIENCE
        )
    assert done.returncode == 2
    assert port in done.stderr and "--port" in done.stderr
