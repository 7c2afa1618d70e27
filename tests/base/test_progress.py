import io
import threading
import time

import pytest

from itrstat._base import progress
from itrstat._numerics.threads import in_threads


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "in_r", "delay", "is_shown"),
    [
        (Terminal, False, 0, True),
        (io.StringIO, True, 0, True),
        (io.StringIO, False, 0, False),
        (Terminal, False, 999, False),
    ],
    ids=["terminal", "R", "pipe", "quick work"],
)
def test_long_work_shows_progress_to_a_person_and_clears_it(fit, monkeypatch, stream, in_r, delay, is_shown):
    monkeypatch.setattr("sys.stderr", written := stream())
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr(progress, "INTERVAL", 0)
    monkeypatch.setitem(progress.audience, "r_console", in_r)
    fit.summary()
    assert ("itrstat: summary, held-out fit 1 of 5" in written.getvalue()) == is_shown
    assert not written.getvalue().rstrip("\r").rpartition("\r")[2].strip()


def test_workers_stop_at_their_next_step_when_their_caller_gives_up():
    finished, never = [], threading.Event()

    def work(item):
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        for _ in range(2000):
            progress.tick()
            never.wait(0.01)
        finished.append(item)

    with pytest.raises(KeyboardInterrupt):
        list(in_threads(work, range(4), 10**6))
    assert not finished


def test_shared_work_comes_in_order_and_so_do_its_errors():
    def work(item):
        time.sleep(0.02 * (item in (0, 5)))
        if item >= 5:
            raise ValueError(item)
        return item

    found = []
    with pytest.raises(ValueError, match="5"):
        found.extend(in_threads(work, range(9), 10**6))
    assert found == [0, 1, 2, 3, 4]
