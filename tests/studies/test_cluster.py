import os
import re
import shlex
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import psutil
import pytest
from distributed import LocalCluster

import polling_core as pc
from polling_core.studies import executors
from tests.studies.test_sweep import SIMULATED, sweep

LOCAL = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}


@pytest.mark.long
def test_a_cluster_gives_the_same_output_when_a_worker_is_killed(run):
    alone, killed = sweep(run, *SIMULATED).stdout, []
    with LocalCluster(2, 1, **LOCAL) as cluster:

        def kill_a_busy_worker():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                time.sleep(0.01)
                workers = list(cluster.scheduler.workers.values())
                if any(w.has_what for w in workers) and (
                    busy := [w for w in workers if w.processing]
                ):
                    killed.append(busy[0].pid)
                    psutil.Process(busy[0].pid).kill()

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        shared = sweep(run, *SIMULATED, "--scheduler", cluster.scheduler_address).stdout
        killer.join()
    assert killed and shared == alone


def test_an_unreachable_scheduler(monkeypatch):
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.3)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        with pytest.raises(pc.InputError, match="Cannot reach"), executors.on_cluster(address):
            pass


def test_a_cluster_without_workers_at_the_start_or_later(monkeypatch):
    monkeypatch.setattr(executors, "WORKER_SECONDS", 0.3)
    with LocalCluster(1, 1, processes=False, protocol="tcp", **LOCAL) as cluster:
        with executors.on_cluster(cluster.scheduler_address) as executor:
            cluster.scale(0)
            while cluster.scheduler.workers:
                time.sleep(0.05)
            with pytest.raises(pc.InputError, match="no workers"):
                list(executors.in_order(executor, abs, [1], str))
        with (
            pytest.raises(pc.InputError, match="no workers"),
            executors.on_cluster(cluster.scheduler_address),
        ):
            pass


def test_a_deadly_point_is_passed_and_another_version_is_refused(monkeypatch):
    with LocalCluster(1, 1, scheduler_kwargs={"allowed_failures": 0}, **LOCAL) as cluster:
        with executors.on_cluster(cluster.scheduler_address) as executor:
            assert list(executors.in_order(executor, os._exit, [7], str)) == ["7"]
            assert list(executors.in_order(executor, abs, [-2], str)) == [2]
        monkeypatch.setattr(executors, "fingerprint", lambda: "another")
        with (
            pytest.raises(pc.InputError, match="another version"),
            executors.on_cluster(cluster.scheduler_address),
        ):
            pass


LEAVES_EARLY = """
import sys
from polling_core.studies import executors
with executors.on_cluster(sys.argv[1]) as executor:
    futures = [executor.submit(bytes, 3_000_000) for _ in range(60)]
    futures[0].result()
"""


def test_leaving_while_results_are_on_their_way_prints_nothing():
    with LocalCluster(1, 1, processes=False, protocol="tcp", **LOCAL) as cluster:
        command = [sys.executable, "-c", LEAVES_EARLY, cluster.scheduler_address]
        client = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (client.returncode, client.stderr) == (0, "")


def test_the_manuals_recipe_listens_on_this_machine_alone(run, tmp_path):
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text("utf-8")
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        port = own.getsockname()[1]
    recipe = re.search(r"```sh\n(dask scheduler.*?)```", manual, re.S)[1].replace("8786", str(port))
    *servers, client = (shlex.split(line.rstrip(" &")) for line in recipe.splitlines())
    (tmp_path / "ring.yaml").write_text(run("example", "token-ring").stdout)
    folder, quiet = Path(sys.executable).parent, subprocess.DEVNULL
    started = [psutil.Popen([folder / name, *rest], stderr=quiet) for name, *rest in servers]
    try:
        with subprocess.Popen(
            [folder / client[0], *client[1:]], stdout=subprocess.PIPE, stderr=subprocess.PIPE
        ) as sweeping:
            assert b"Token ring" in sweeping.stdout.readline()
            sweeping.stdout.close()
            assert sweeping.stderr.read() == b"" and sweeping.wait() == 0
        family = [p for parent in started for p in (parent, *parent.children(recursive=True))]
        listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    finally:
        for parent in started:
            for process in (*parent.children(recursive=True), parent):
                process.kill()
            parent.wait()
