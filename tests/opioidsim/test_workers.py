import os
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback

import numpy as np
import psutil
import pytest
from cluster import loopback_cluster

from compartmental.errors import InputError
from microsim.machine.memory import check_scale
from opioidsim._workers.pool import map_tasks


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_one_worker_or_one_task_stays_in_this_process():
    assert map_tasks(lambda _: os.getpid(), [1, 2], workers=1) == [os.getpid()] * 2
    assert map_tasks(lambda _: os.getpid(), [1], workers=4) == [os.getpid()]
    assert map_tasks(abs, [], workers=4) == []
    with pytest.raises(InputError, match="1 or more"):
        map_tasks(abs, [1], workers=0)


def test_local_workers_keep_the_order_of_tasks_and_pass_on_bad_input(tmp_path):
    def square(task):
        if task < 0:
            raise InputError("negative")
        if task == 0:
            wait_until((tmp_path / "others are done").exists)
        return task**2

    def done(index, result):
        seen.append((index, result))
        if len(seen) == 2:
            (tmp_path / "others are done").touch()

    seen = []
    assert map_tasks(square, range(3), workers=2, done=done) == [0, 1, 4]
    assert seen == [(1, 1), (2, 4), (0, 0)]
    with pytest.raises(InputError, match=r"^negative$"):
        map_tasks(square, [1, -1], workers=2)


UNGUARDED = """
import os, pathlib, time
from opioidsim._workers.pool import map_tasks
print("started", flush=True)
{before}
map_tasks(lambda _: (pathlib.Path(f"{{os.getpid()}}.pid").touch(), time.sleep(120)), range(4), workers=2)
"""
NUMBA_THREADS = "import numba, numpy; numba.njit(parallel=True)(lambda x: x.sum())(numpy.ones(99))"


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
@pytest.mark.parametrize(
    ("ending", "before"), [("SIGINT", NUMBA_THREADS), ("SIGKILL", "")], ids=["int", "kill"]
)
def test_an_unguarded_script_runs_once_and_leaves_no_workers(tmp_path, ending, before):
    # A test run started in the background inherits an ignored SIGINT.
    before += "\nimport signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    (tmp_path / "script.py").write_text(UNGUARDED.format(before=before))
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, stdout=subprocess.PIPE) as script:
        try:
            wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
            script.send_signal(getattr(signal, ending))
            script.wait(60)
        finally:
            script.kill()
        wait_until(lambda: not any(alive(int(file.stem)) for file in tmp_path.glob("*.pid")))
        assert script.stdout.read().split() == [b"started"]


def test_a_cluster_that_loses_a_worker_gives_identical_results(tmp_path):
    def draw(seed):
        return np.random.default_rng(seed).normal(size=3).tolist()

    def stall_once(seed):
        if seed == 3 and not any(tmp_path.glob("*.pid")):
            (tmp_path / f"{os.getpid()}.pid").touch()
            time.sleep(120)
        return draw(seed)

    def kill_the_stalled_worker(index, _):
        if not seen:
            wait_until(lambda: any(tmp_path.glob("*.pid")))
            psutil.Process(int(next(tmp_path.glob("*.pid")).stem)).kill()
        seen.append(index)

    def refuse(_):
        raise InputError("no good")

    seen = []
    with loopback_cluster() as cluster:
        address = cluster.scheduler_address
        results = map_tasks(stall_once, range(12), workers=1, scheduler=address, done=kill_the_stalled_worker)
        with pytest.raises(InputError, match=r"^no good$"):
            map_tasks(refuse, [1], workers=1, scheduler=address)
    assert results == [draw(seed) for seed in range(12)]
    assert sorted(seen) == list(range(12))


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("opioidsim._workers.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="No Dask scheduler answered"):
            map_tasks(abs, [1], workers=1, scheduler=address)
        silent.listen()
        with pytest.raises(InputError, match="No Dask scheduler answered"):
            map_tasks(abs, [1], workers=1, scheduler=address)


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"opioidsim\[dask\]"):
        map_tasks(abs, [1], workers=1, scheduler="unused")


def test_workers_share_the_memory(monkeypatch):
    def run(gigabytes):
        check_scale(1.0, gigabytes * 1e8, 10)
        return os.getpid()

    monkeypatch.setattr("opioidsim._workers.pool.free_memory", lambda: 1.5e9)
    assert os.getpid() not in map_tasks(run, [0.3] * 2, workers=2)
    assert map_tasks(run, [0.8] * 3, workers=2) == [os.getpid()] * 3  # each fits, but only alone


def test_no_wait_is_endless_and_a_killed_worker_gives_a_message(monkeypatch):
    # On Windows, Ctrl-C is noticed only when a wait ends.
    def wait(self, timeout=None):
        assert timeout is not None or not {"as_completed", "result"} & {
            f.name for f in traceback.extract_stack()
        }
        return usual(self, timeout)

    usual = threading.Condition.wait
    monkeypatch.setattr(threading.Condition, "wait", wait)
    with pytest.raises(InputError, match="worker process was killed"):
        map_tasks(lambda parent: parent == os.getpid() or os._exit(1), [os.getpid()] * 2, workers=2)
