"""A TCP relay on loopback that a test can cut, as a network cable would be."""

import socket
import threading
from contextlib import suppress


class Cable:
    def __init__(self, port):
        self._target = port
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]
        self._open = []
        self.swallowing = False  # bytes vanish, and neither end is told
        self.swallowed = self.connections = self.turned_away = 0
        self.seen = bytearray()
        threading.Thread(target=self._accept, daemon=True).start()

    def mend(self):
        """Both ends find their connection broken, and can make a new one."""
        for end in self._open:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()
        self._open, self.swallowing = [], False

    def close(self):
        with suppress(OSError):
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.mend()

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._server.accept()
                try:
                    far = socket.create_connection(("127.0.0.1", self._target))
                except OSError:
                    self.turned_away += 1
                    near.close()
                    continue
                self._open += [near, far]
                self.connections += 1
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink):
        with suppress(OSError):
            while data := source.recv(65536):
                if self.swallowing:
                    self.swallowed += len(data)
                else:
                    self.seen += data
                    sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)
