"""A cluster that is the wrong one, or goes away, gives a message and loses nothing."""

import pytest
from toys import decay

import opioidsim
from microsim.machine.memory import check_scale
from opioidsim import InputError
from opioidsim._workers.cluster import _connect, _in_words, _Watch
from opioidsim._workers.pool import map_tasks
from opioidsim._workers.runtime import PROGRESS

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    """A real scheduler and worker, in this process so that they start at once."""
    monkeypatch.setattr("opioidsim._workers.resuming.cache_folder", lambda _: tmp_path)
    monkeypatch.setattr("opioidsim._workers.cluster.NO_WORKER_SECONDS", 0.1)
    monkeypatch.setattr("opioidsim._workers.cluster.CONNECT_SECONDS", 2)
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    brief = pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "2s"})
    with (
        brief,
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as own,
    ):
        yield own


def test_another_python_is_named_before_any_code_is_sent(cluster, monkeypatch):
    usual = distributed.Client.get_versions

    def older(client):
        versions = usual(client)
        for each in versions["workers"].values():
            each["host"]["python"] = "3.9.1.final.0"
        return versions

    monkeypatch.setattr(distributed.Client, "get_versions", older)
    with pytest.raises(InputError, match=r"worker tcp.* runs Python 3\.9,"):
        map_tasks(abs, [1], workers=1, scheduler=cluster.scheduler_address)


def test_a_run_goes_on_from_where_the_last_worker_left(cluster, tmp_path, caplog):
    def leave(label, share):
        if share and cluster.workers:
            cluster.scale(0)
            cluster.sync(cluster._correct_state)

    model, options = decay(opioidsim.Rate(1.0), 20), {"engine": "mesa", "scale": 1, "replicates": 24}
    token = PROGRESS.set(leave)
    with pytest.raises(InputError, match="has no workers"):
        opioidsim.run(model, **options, scheduler=cluster.scheduler_address)
    PROGRESS.reset(token)
    assert "finished work is kept" in caplog.text
    cluster.scale(1)
    cluster.sync(cluster._correct_state)
    resumed = opioidsim.run(model, **options, scheduler=cluster.scheduler_address)
    assert "Resuming" in caplog.text and not list(tmp_path.rglob(".resume-*"))
    assert resumed.series.equals(opioidsim.run(model, **options, threads=1).series)


def test_a_scheduler_that_goes_away_is_named(cluster):
    cluster.scale(0)
    cluster.sync(cluster._correct_state)
    with _connect(cluster.scheduler_address) as client:
        waiting = client.submit(abs, 1)
        cluster.sync(cluster.scheduler.close)
        with pytest.raises(InputError, match="stopped answering"), _in_words(client, "there"):
            waiting.result()
        with pytest.raises(InputError, match="stopped answering"):
            _Watch(client, "there").has_workers()


def test_a_workers_own_limit_on_memory_holds(cluster):
    cluster.workers[0].memory_manager.memory_limit = 10**10
    with pytest.raises(InputError, match="needs 11 GB, and a Dask worker's share"):
        map_tasks(lambda n: check_scale(1, n, 11), [1e9], workers=1, scheduler=cluster.scheduler_address)
