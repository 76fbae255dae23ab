"""A Dask cluster in this process, which listens on loopback alone."""

import pytest


def in_threads(workers=1):
    return pytest.importorskip("distributed").Client(
        processes=False,
        n_workers=workers,
        threads_per_worker=1,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
