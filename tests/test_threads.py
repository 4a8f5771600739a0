"""How the blocks of a pass are shared between threads."""

import threading

import pytest

from sklearn_wrask._rows.threads import in_order

PATIENCE = 30  # Seconds. Only a broken run waits this long.


@pytest.mark.parametrize("n_threads", [1, 2, 5])
@pytest.mark.parametrize("count", [0, 1, 3, 200])
def test_each_block_runs_once_and_comes_in_order(count, n_threads):
    calls = []

    def square(index):
        calls.append(index)
        return index**2

    assert list(in_order(square, count, n_threads)) == [i**2 for i in range(count)]
    assert sorted(calls) == list(range(count))


def test_the_caller_is_one_of_the_threads():
    meeting = threading.Barrier(3, timeout=PATIENCE)

    def identify(_):
        meeting.wait()
        return threading.get_ident()

    used = set(in_order(identify, 3, 3))
    assert len(used) == 3
    assert threading.get_ident() in used


@pytest.mark.parametrize("in_caller", [True, False])
def test_a_failure_is_raised_and_leaves_no_thread(in_caller):
    caller, before = threading.current_thread(), set(threading.enumerate())
    meeting = threading.Barrier(2, timeout=PATIENCE)

    def fail_in_one(index):
        meeting.wait()
        if (threading.current_thread() is caller) == in_caller:
            raise MemoryError(index)

    with pytest.raises(MemoryError):
        list(in_order(fail_in_one, 2, 2))
    assert set(threading.enumerate()) <= before
