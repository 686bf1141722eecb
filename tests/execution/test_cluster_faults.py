"""Clusters that are empty, unlike this machine, frozen or encrypted. All are real, on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client
from support import CSV, cli, contents, posix, run_into, wait_for, write
from tornado.iostream import IOStream

from abcli.errors import RunError
from abcli.execution import compatibility, connection, roster

pytestmark = pytest.mark.usefixtures("folder")

SPEC = "sde: allen-cahn\nschemes: abem\nstudies: {statistics: {dt: 0.01, samples: 1e4}}\n"
LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"

# Shims, which a worker imports before it starts.
OTHER_VERSIONS = """
import types, distributed.versions
distributed.versions.sys = types.SimpleNamespace(version_info=(3, 9, 1, "final", 0), byteorder="")
"""
FREEZES_AT_WORK = """
import os, signal, abcli.execution.chunk as chunk
real = chunk.run_slice
def run_slice(*arguments):
    chunk.run_slice = real
    os.kill(os.getpid(), signal.SIGSTOP)
    return real(*arguments)
chunk.run_slice = run_slice
"""


@contextmanager
def started(home, *arguments, **variables):
    command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(home), **variables}
    with subprocess.Popen(command, stderr=subprocess.DEVNULL, env=environment, cwd=home) as child:
        try:
            yield child
        finally:
            child.kill()


class Dask:
    def __init__(self, stack, home, *options, **variables):
        self.home, self.variables = home, variables
        options = "scheduler", "--port", 0, "--scheduler-file", "dask.json", *options
        self.scheduler = stack.enter_context(started(home, *options, **variables))
        self.address = wait_for(self.read_address, self.scheduler)

    def read_address(self):
        try:
            return json.loads((self.home / "dask.json").read_bytes())["address"]
        except (OSError, ValueError):
            return None

    def worker(self, shim=None):
        options, variables = ["--nthreads", 1, "--no-nanny"], dict(self.variables)
        if shim:
            Path("shims").mkdir(exist_ok=True)
            write(shim, "shims/shim.py")
            paths = str(Path("shims").resolve()), *filter(None, [os.environ.get("PYTHONPATH")])
            options, variables = (
                [*options, "--preload", "shim"],
                {"PYTHONPATH": os.pathsep.join(paths)},
            )
        return started(self.home, "worker", self.address, *options, **variables)

    def has_tasks(self):
        return self.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    def run(self, *options, status=0):
        return run_into("out", "--scheduler", self.address, *options, status=status).stderr


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with ExitStack() as stack:
        cluster = Dask(stack, tmp_path_factory.mktemp("dask"))
        cluster.client = stack.enter_context(Client(cluster.address, set_as_default=False))
        yield cluster


@pytest.fixture
def cluster(shared, folder):
    write(SPEC)
    wait_for(lambda: not shared.client.nthreads() and not shared.has_tasks())
    return shared


@contextmanager
def submitted(cluster, **expected):
    """A run whose work has reached the scheduler."""
    with ThreadPoolExecutor(1) as background:
        run = background.submit(cluster.run, "--wait", 60, **expected)
        wait_for(lambda: run.done() or cluster.has_tasks())
        yield run


@pytest.mark.parametrize("command", [("run", "spec.yaml", *CSV), ("table", "boundary")])
def test_the_wait_for_workers_has_a_limit(cluster, command):
    message = cli(*command, "--scheduler", cluster.address, "--wait", 1, status=1).stderr
    assert "Waiting up to 1 s" in message
    assert "has had no workers for 1 s" in message and "raise --wait" in message


@posix
@pytest.mark.slow
def test_workers_that_come_late_or_freeze(cluster, monkeypatch):
    monkeypatch.setattr(roster, "SILENT_SECONDS", 2)
    run_into("local")
    with submitted(cluster) as run, cluster.worker(FREEZES_AT_WORK) as frozen:
        wait_for(lambda: run.done() or psutil.Process(frozen.pid).status() == "stopped", frozen)
        (address,) = cluster.client.nthreads()
        with cluster.worker():
            message = run.result()
            assert "Waiting up to 60 s" in message and "A worker is ready" in message
            assert f"The worker at {address} has been silent" in message
            assert contents("out") == contents("local")
            cluster.run("--seed", 1)  # with a worker that is frozen from the start


def test_a_worker_with_other_versions_gets_no_code(cluster):
    Path("shims/llvmlite-0.1.dist-info").mkdir(parents=True)
    write("Name: llvmlite\nVersion: 0.1\n", "shims/llvmlite-0.1.dist-info/METADATA")
    with submitted(cluster, status=1) as run, cluster.worker(OTHER_VERSIONS):
        for message in run.result(), cluster.run(status=1):  # on joining, and there from the start
            assert "has Python 3.9 (here 3." in message and "llvmlite 0.1 (here" in message
        events = cluster.client.run(lambda dask_worker: len(dask_worker.state.log))
        assert list(events.values()) == [0]


def test_a_scheduler_with_another_dask(cluster, monkeypatch):
    from distributed import versions

    real = versions.get_package_info
    monkeypatch.setattr(versions, "get_package_info", lambda names: real(names) | {"dask": "1.0"})
    message = cluster.run(status=1)
    assert f"the scheduler at {cluster.address} has Dask" in message and "(here 1.0)" in message


def test_only_differences_that_matter_count():
    from distributed.versions import get_versions

    ours = get_versions(compatibility.ASKED)["packages"]
    patched = {name: ".".join([*ours[name].split(".")[:2], "99"]) for name in ("python", "numpy")}
    compatibility.compare("it", ours | patched | {"pandas": "0"}, compatibility.ON_WORKERS)
    with pytest.raises(RunError, match="it has no llvmlite"):
        compatibility.compare("it", ours | {"llvmlite": None}, compatibility.ON_WORKERS)


@posix
def test_a_frozen_scheduler(cluster, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.1)
    cluster.scheduler.send_signal(signal.SIGSTOP)
    try:
        assert "no Dask scheduler answered" in cluster.run(status=1)
    finally:
        cluster.scheduler.send_signal(signal.SIGCONT)


@pytest.fixture(scope="module")
def encrypted(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    home = tmp_path_factory.mktemp("tls")
    for name in ("ours", "other"):
        command = "openssl req -x509 -newkey rsa:2048 -nodes -days 2"
        files = f"-subj /CN={name} -keyout {name}.key -out {name}.pem"
        subprocess.run(f"{command} {files}".split(), cwd=home, check=True, capture_output=True)
    variables = {"DASK_DISTRIBUTED__COMM__TLS__CA_FILE": "ours.pem"}
    for role in ("SCHEDULER", "WORKER"):
        variables[f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT"] = "ours.pem"
        variables[f"DASK_DISTRIBUTED__COMM__TLS__{role}__KEY"] = "ours.key"
    with ExitStack() as stack:
        yield Dask(stack, home, "--protocol", "tls", **variables)


def certificates(home, authority="ours.pem", cert="ours.pem", key="ours.key"):
    files = {"ca-file": authority, "client.cert": cert, "client.key": key}
    return dask.config.set(
        {f"distributed.comm.tls.{k}": name and str(home / name) for k, name in files.items()}
    )


def test_tls_works_with_the_configuration_of_dask(encrypted):
    run_into("local", spec=write(SPEC))
    with encrypted.worker(), certificates(encrypted.home):
        encrypted.run()
    assert encrypted.address.startswith("tls://") and contents("out") == contents("local")


@pytest.mark.parametrize(
    ("files", "status", "cause"),
    [
        ({"authority": None}, 2, "Dask has no distributed.comm.tls.ca-file"),
        ({"key": "lost.key"}, 2, "lost.key, and there is no such file"),
        ({"key": "other.key"}, 2, "KEY_VALUES_MISMATCH"),
        ({"authority": "other.pem"}, 1, "is not trusted"),
        (
            {"cert": "other.pem", "key": "other.key"},
            1,
            "does not accept this machine's certificate",
        ),
    ],
)
def test_a_tls_failure_names_its_cause(encrypted, files, status, cause, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 1)
    write(SPEC)
    with certificates(encrypted.home, **files):
        assert cause in encrypted.run(status=status)


def test_the_wrong_protocol_is_named(encrypted, cluster, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 1)
    plain = "--scheduler", encrypted.address.replace("tls:", "tcp:")
    assert "If it uses TLS" in run_into("out", *plain, status=1).stderr
    with certificates(encrypted.home):
        secure = "--scheduler", cluster.address.replace("tcp:", "tls:")
        assert "tcp://" in run_into("out", *secure, status=1).stderr
        with dask.config.set({"distributed.comm.require-encryption": True}):
            assert "requires encryption" in run_into("out", *plain, status=2).stderr


def test_a_plain_scheduler_that_speaks_first_is_no_bad_address(encrypted, cluster, monkeypatch):
    real = IOStream.start_tls

    async def after_the_greeting(stream, *arguments, **options):
        await stream.read_bytes(1)
        return await real(stream, *arguments, **options)

    monkeypatch.setattr(IOStream, "start_tls", after_the_greeting)
    with certificates(encrypted.home):
        secure = "--scheduler", cluster.address.replace("tcp:", "tls:")
        assert "its address is tcp://" in run_into("out", *secure, status=1).stderr
