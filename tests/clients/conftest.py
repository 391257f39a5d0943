import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest

from bedside_clients import Client
from tests.harness import Service

SECRETS = {role: f"a-secret-for-the-{role}" for role in ("admin", "device", "viewer")}


class _Files(SimpleHTTPRequestHandler):
    """With the ranges that wfdb asks for."""

    def do_GET(self):
        if not (asked := re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))):
            return super().do_GET()
        whole, first = Path(self.translate_path(self.path)).read_bytes(), int(asked[1])
        part = whole[first : int(asked[2] or len(whole)) + 1]
        self.send_response(206)
        self.send_header("Content-Range", f"bytes {first}-{first + len(part) - 1}/{len(whole)}")
        self.send_header("Content-Length", str(len(part)))
        self.end_headers()
        self.wfile.write(part)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A web server that is not Bedside, and the folder that it serves."""
    folder = tmp_path_factory.mktemp("site")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Files, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield SimpleNamespace(url=f"http://127.0.0.1:{server.server_port}", folder=folder)
        server.shutdown()


@pytest.fixture(scope="session")
def service(tmp_path_factory, site):
    tokens = ",".join(f"{role}:{role}:{secret}" for role, secret in SECRETS.items())
    with Service(tmp_path_factory.mktemp("data"), tokens=tokens, allowed_origins=site.url) as running:
        running.secrets = SECRETS
        yield running


@pytest.fixture(scope="session")
def client(service):
    with Client(service.url, SECRETS["admin"]) as connected:
        yield connected
