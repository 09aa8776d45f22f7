"""No array of the wrong type, shape or layout reaches C."""

import sys
import threading

import numpy as np
import pytest

from rrx_cli.detectors import compiled


def ones(dtype, *shape):
    return np.ones(shape, dtype)


def good_arguments(loop):
    """The output comes last."""
    frequencies, pixels, stored = ones("f4", 2, 3), ones("f4", 3, 5), ones("u2", 3, 5)
    conversion, views = (ones("f8", 3), ones("f8", 3)), ones("i2", 2, 3, 5)
    return {
        "convert": [stored, *conversion, ones("f4", 3, 5)],
        "add_products": [stored, ones("u2", 3), ones("f8", 3), ones("f8", 3, 3)],
        "squared_norms": [ones("f4", 3, 3), ones("f4", 3), pixels, ones("f4", 5)],
        "stored_norms": [ones("f4", 3, 3), ones("f4", 3), stored, *conversion, ones("f4", 5)],
        "features": [frequencies, pixels, ones("f4", 4, 5)],
        "feature_norms": [frequencies, ones("f4", 4, 4), pixels, ones("f4", 5)],
        "feature_projections": [frequencies, ones("f4", 6, 4), pixels, ones("f4", 6, 5)],
        "local_scores": [ones("f8", 3, 6, 7), (1, 3), 4, 1e-10, ones("f8", 4, 5)],
        "low_keys": [ones("u8", 4), 5, 7, ones(bool, 4, 5)],
        "box_sums": [ones("f4", 2, 4, 5), 3, ones("f4", 2, 4, 5)],
        "fourth_highest": [ones("f4", 6, 7), ones("f4", 4, 5)],
        "view_medians": [views, ones(bool, 2, 5), 2 * ones("u1", 5), 0.5, ones("f4", 3, 5)],
        "view_squares": [views, pixels, 0.5, 0.1, ones("f4", 2, 5)],
    }[loop]


LOOPS = [
    *("convert", "add_products", "squared_norms", "stored_norms", "features"),
    *("feature_norms", "feature_projections", "local_scores", "low_keys"),
    *("box_sums", "fourth_highest", "view_medians", "view_squares"),
]


def misaligned(array):
    return np.zeros(array.nbytes + 1, "u1")[1:].view(array.dtype).reshape(array.shape)


FAULTS = {
    "too short": lambda array: array[..., :-1].copy(),
    "empty": lambda array: array[:0],
    "one more axis": lambda array: array[None],
    "another type": lambda array: array.astype("i1"),
    "another byte order": lambda array: array.astype(array.dtype.newbyteorder()),
    "misaligned": misaligned,
}
# Shifts and gains are copied to the type that the loop takes.
COPIED = {
    ("convert", 1),
    ("convert", 2),
    ("add_products", 1),
    ("stored_norms", 3),
    ("stored_norms", 4),
}


@pytest.mark.parametrize("loop", LOOPS)
def test_a_faulty_array_is_declined(paths, loop):
    good, call = good_arguments(loop), getattr(compiled, loop)
    arrays = [place for place, value in enumerate(good) if isinstance(value, np.ndarray)]
    with paths.loops():
        assert call(*good)
        for place in arrays:
            # Single bytes have no order, and are always aligned.
            count = 4 if good[place].itemsize == 1 else None
            for fault in list(FAULTS)[: 3 if (loop, place) in COPIED else count]:
                if (loop, place, fault) != ("add_products", 0, "too short"):  # any count will do
                    spoilt = FAULTS[fault](good[place])
                    assert not call(*good[:place], spoilt, *good[place + 1 :]), (place, fault)
        assert not call(*good[:-1], good[-1].repeat(2, axis=-1)[..., ::2])
        good[-1].flags.writeable = False
        assert not call(*good)


@pytest.mark.parametrize("loop", LOOPS)
def test_the_environment_switches_every_loop_off(loop, monkeypatch):
    monkeypatch.setenv("RRX_KERNEL", "numpy")
    assert not getattr(compiled, loop)(*good_arguments(loop))


def test_other_threads_run_during_a_loop(paths):
    pixels, out = ones("f4", 200, 20_000), ones("f4", 20_000)
    arguments, stop = (ones("f4", 200, 200), ones("f4", 200), pixels, out), threading.Event()

    def work():
        for _ in range(100):
            if not stop.is_set():
                compiled.squared_norms(*arguments)

    worker, interval = threading.Thread(target=work), sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so the worker keeps the GIL until it lets go by itself
    try:
        with paths.loops() as done:
            worker.start()
            finished_before_our_turn = len(done)
            stop.set()
            worker.join()
    finally:
        sys.setswitchinterval(interval)
    assert finished_before_our_turn < 100
