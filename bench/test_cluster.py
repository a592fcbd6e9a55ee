"""What a Dask cluster on this machine costs beside threads."""

import time

import pytest

import fastmerton as fm
from fastmerton import parallel

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_overhead_of_a_task(note, client):
    parallel.spread(abs, range(24), "Nothing", client)
    start = time.perf_counter()
    assert parallel.spread(abs, range(24), "Nothing", client) == list(range(24))
    note("a task that does nothing", f"{(time.perf_counter() - start) / 24 * 1e3:.1f} ms", "", "", "", "")


@pytest.mark.parametrize("firms", [100, 5000])
def test_history(race, client, firms):
    panel = fm.read_panel(fm.simulate_universe(firms).firms)

    def on(client):
        return fm.history(panel, "2011", step="1q", client=client)

    assert on(client).equals(on(None))
    race(f"60 dates of {firms:,} firms, two workers", lambda: on(client), "two threads", lambda: on(None), None, 3)
