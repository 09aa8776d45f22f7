import os
from contextlib import contextmanager
from unittest import mock

import pytest

from rrx_cli.detectors import compiled


class Paths:
    """Runs a function with the loops of one instruction set, or with NumPy alone."""

    def __init__(self, instruction_set):
        self.instruction_set = instruction_set

    @contextmanager
    def loops(self):
        """Yields a list that gains the name of each loop that does its work."""
        done, run = [], compiled._run

        def recording_run(loop, *arrays):
            accepted = run(loop, *arrays)
            done.extend([loop] * accepted)
            return accepted

        chosen = {"instruction_set": lambda: self.instruction_set, "_run": recording_run}
        with mock.patch.multiple(compiled, **chosen):
            yield done

    def both(self, function, loop=None):
        """The compiled result and NumPy's. `loop` must have done the work for the first."""
        with self.loops() as done:
            result = function()
        assert loop is None or loop in done
        with mock.patch.dict(os.environ, RRX_KERNEL="numpy"):
            return result, function()


@pytest.fixture(scope="module", params=["AVX-512", "AVX2", "plain"])
def paths(request):
    if request.param not in compiled.instruction_sets():
        pytest.skip(f"the {request.param} loops are not built, or not for this processor")
    return Paths(request.param)
