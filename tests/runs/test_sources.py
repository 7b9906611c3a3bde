import shutil
from types import SimpleNamespace

import pytest
import xarray as xr

from optran_xr.runs import sources
from tests.labelled.helpers import walk


def test_a_worker_that_cannot_see_the_copy_of_the_trace_raises(tmp_path, monkeypatch):
    joined = SimpleNamespace(cluster=None, nthreads=dict)
    trace = walk(demand=True)
    with monkeypatch.context() as patch:
        clients = iter([joined])
        patch.setattr("optran_xr.time_chunks.active_client", lambda: next(clients, None))
        staged = sources._for_workers(trace.chunk(time=5), tmp_path / "copy")
    xr.testing.assert_identical(staged.compute(), trace)
    shutil.rmtree(tmp_path / "copy")
    with pytest.raises(FileNotFoundError, match="Every dask worker must see"):
        staged.compute()
