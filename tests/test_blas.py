"""BLAS has one thread while rrx computes, and a caller's own setting comes back afterwards."""

import os
import subprocess
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from rrx_cli.blas import ONE_BLAS_THREAD


def numpy_threads():
    return {each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"]}


def test_the_last_run_to_end_lifts_the_limit():
    with threadpool_limits(2, "blas"):
        with ONE_BLAS_THREAD:
            with ONE_BLAS_THREAD:
                assert numpy_threads() == {1}
            assert numpy_threads() == {1}
        assert numpy_threads() == {2}


@pytest.mark.parametrize("before", ["pass", "import numpy"])
def test_the_command_line_has_one_thread_whenever_numpy_was_loaded(before):
    probe = (
        f"{before}\n"
        "from rrx_cli.blas import ONE_BLAS_THREAD\n"
        "ONE_BLAS_THREAD.set_for_good()\n"
        "import numpy, threadpoolctl\n"
        "with ONE_BLAS_THREAD:\n"
        "    print(max(each['num_threads'] for each in threadpoolctl.threadpool_info()))"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", probe], env=environment).strip() == b"1"
