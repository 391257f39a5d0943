"""A relay on loopback between a client and a service, which can lose what passes through it."""

import math
import socket
import threading
from collections import Counter
from contextlib import suppress
from urllib.parse import urlsplit


class FaultyLink:
    """A connection that has carried `fail_after` bytes to the service loses its next answer, and breaks."""

    def __init__(self, service_url, fail_after=math.inf):
        self._fail_after = fail_after
        self._port = urlsplit(service_url).port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        self.lost_bytes = 0
        self._open = []
        self._deaf = set()
        self._sent = Counter()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        _hang_up(self._listener)
        self.cut()

    def redirect(self, url):
        """New connections go there, and open ones stay, as when a name is given to another server."""
        self._port = urlsplit(url).port

    def lose_answers(self):
        """From now on, what the service says on the connections open now goes nowhere."""
        self._deaf.update(self._open)

    def cut(self):
        ends, self._open = self._open, []
        for end in ends:
            _hang_up(end)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                try:
                    service = socket.create_connection(("127.0.0.1", self._port))
                except OSError:
                    _hang_up(client)
                    continue
                self._open += [client, service]
                for ends in ((client, service, False), (service, client, True)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, target, answers):
        with suppress(OSError):
            while data := source.recv(65536):
                self._sent[source] += len(data)
                if answers and self._sent[target] > self._fail_after:
                    self.lost_bytes += len(data)
                    break
                if answers and source in self._deaf:
                    self.lost_bytes += len(data)
                else:
                    target.sendall(data)
        _hang_up(source)
        _hang_up(target)


def _hang_up(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
    end.close()
