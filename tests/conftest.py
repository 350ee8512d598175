import functools
import http.server
import os
import threading
from dataclasses import dataclass
from pathlib import Path

import pytest
import torch

from erp_lightning.cli import main
from erp_lightning.fingerprints import loading, shipped
from tests import studies

torch.set_num_threads(1)

LSL_ON_LOOPBACK = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
Interfaces = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
[log]
level = -2
"""


@pytest.fixture(scope="session", autouse=True)
def _away_from_the_users_folders(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ERP_LIGHTNING_CACHE", str(home / "cache"))
        patch.setenv("ERP_LIGHTNING_DATA", str(home / "data"))
        patch.setenv("WANDB_MODE", "offline")
        patch.setenv("WANDB_ERROR_REPORTING", "false")
        patch.setenv("NO_PROXY", "127.0.0.1")
        (home / "lsl.cfg").write_text(LSL_ON_LOOPBACK.format(session=home.parent.name + str(os.getpid())))
        patch.setenv("LSLAPICFG", str(home / "lsl.cfg"))
        for name in ("CONFIG", "CACHE", "DATA"):
            patch.setenv(f"WANDB_{name}_DIR", str(home / "wandb"))
        yield


@pytest.fixture(autouse=True)
def _in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ERP_LIGHTNING_DATA", str(tmp_path / "public"))
    monkeypatch.setattr("erp_lightning.data.sources.download._PAUSES", (0, 0))


@pytest.fixture(autouse=True)
def _no_report_lacks_a_figure(tmp_path):
    """A figure that fails only leaves a line on its page, so every test's pages are searched for one."""
    yield
    for page in set(tmp_path.rglob("*.html")) - set(tmp_path.rglob("erp_lightning/report/page.html")):
        assert studies.missing_from(page) == []


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    def refused(self, *words):
        """One plain error that holds every word, before any job has run."""
        assert self.status == 2, self.out + self.err
        assert self.err.count("Error:") == 1
        assert "Traceback" not in self.err
        assert all(word in self.err for word in words), self.err
        assert "[1/" not in self.err
        return True


@pytest.fixture
def cli(capsys):
    """Run the command in this process. Unless `check` is off, it must succeed."""

    def run(*args, check=True):
        capsys.readouterr()
        outcome = Outcome(main([str(arg) for arg in args]), *capsys.readouterr())
        assert not check or outcome.status == 0, outcome.err
        return outcome

    return run


@pytest.fixture
def train(cli):
    """`erp-lightning train`, with one worker."""
    return lambda *args, **kwargs: cli("train", *args, "--workers=1", **kwargs)


@pytest.fixture
def study(tmp_path):
    """An experiment file over three small generated recordings."""
    return studies.write_study(tmp_path)


@pytest.fixture
def as_shipped(monkeypatch):
    """The hashes of the shipped modules, which are those that run here even if `make seal` is overdue."""
    hashes = {module: loading.loaded_hash(module) or digest for module, digest in shipped.current().items()}
    monkeypatch.setattr(shipped, "sealed", lambda: hashes)
    return hashes


@pytest.fixture
def mirror(tmp_path):
    """A loopback server for the folder `mirror.folder`. It records each path that it is asked for."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(self.path)
            if server.breakages:
                server.breakages -= 1
                self.send_response(200)
                self.send_header("Content-Length", "1000")
                self.end_headers()
                self.wfile.write(b"only the start")
            else:
                super().do_GET()

        def log_message(self, *_):
            pass

    folder = tmp_path / "mirror"
    folder.mkdir()
    server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder))
    server.folder, server.url, server.requests, server.breakages = (
        folder,
        f"http://127.0.0.1:{server.server_port}",
        [],
        0,
    )
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings."""
    if not os.environ.get("ERP_LIGHTNING_TEST_DATA"):
        pytest.skip("ERP_LIGHTNING_TEST_DATA is not set")
    return Path(os.environ["ERP_LIGHTNING_TEST_DATA"])
