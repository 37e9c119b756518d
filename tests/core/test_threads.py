"""Work that goes ahead on a second thread."""

import threading

import pytest

from commonwatt.core.threads import working_ahead


def test_results_errors_and_progress_reach_the_caller_in_its_order():
    started, ticks = threading.Event(), []

    def fails(tick):
        raise ValueError("the last")

    def goes_ahead(tick):
        tick(0.5)
        started.set()
        return threading.get_ident()

    tasks = [lambda tick: started.wait(30) and threading.get_ident(), goes_ahead, fails]
    with working_ahead(tasks, [False, True, True], 2) as result_of:
        here, ahead = (
            result_of(at, lambda done: ticks.append((done, threading.get_ident()))) for at in (0, 1)
        )
        with pytest.raises(ValueError, match="the last"):
            result_of(2, lambda done: None)
    assert here == threading.get_ident() != ahead
    assert set(ticks) == {(0.5, here)}


def test_cancelling_stops_the_task_that_is_ahead_and_starts_no_other():
    started, ran = threading.Event(), []

    def endless(tick):
        started.set()
        while True:
            tick(0.0)

    def cancel(done):
        raise KeyboardInterrupt

    def wait_and_cancel():
        with working_ahead([ran.append, endless], [True, True], 2) as result_of:
            started.wait(30)
            result_of(1, cancel)

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        wait_and_cancel()
    assert (ran, threading.active_count()) == ([], before)
