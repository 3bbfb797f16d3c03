"""A real Dask cluster on this machine."""

import pytest


def loopback_cluster(processes=True):
    """Two workers with a thread each; use it in a `with`. Skips the test if Dask is absent."""
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=2,
        processes=processes,
        protocol="tcp",
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )
