import os

import pytest

from prepcal.calibrate.cluster.client import connected


@pytest.mark.slow
def test_our_own_workers_do_not_hand_back_memory_after_every_gradient(monkeypatch):
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    with connected(None) as client:
        assert client.submit(lambda: os.environ.get("MALLOC_TRIM_THRESHOLD_")).result() is None
