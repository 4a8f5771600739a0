"""Ctrl-C stops a fit, and leaves the process fit for the next."""

import os

import pytest

from .processes import python

pytestmark = pytest.mark.slow
posix_only = pytest.mark.skipif(os.name != "posix", reason="Needs POSIX signals.")

# The start of a child's code. Each interrupt comes `step` seconds later than the one before.
INTERRUPT_REPEATEDLY = """
import signal, time
signal.signal(signal.SIGALRM, signal.default_int_handler)
def interrupt_repeatedly(solve, step):
    for moment in range(500):
        try:
            signal.setitimer(signal.ITIMER_REAL, 1e-4 + step * moment)
            while signal.getitimer(signal.ITIMER_REAL)[0]:
                solve()
            time.sleep(0.05)  # The signal may still be on its way.
        except KeyboardInterrupt:
            pass
"""


@posix_only
def test_ctrl_c_stops_an_endless_fit():
    code = """if True:
        import os, signal, threading, warnings
        from sklearn_wrask import SparseKaczmarzRegressor
        from sklearn_wrask.datasets import make_sparse_system
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X, y, _ = make_sparse_system((500, 100), noise=0.1, random_state=0)
        SparseKaczmarzRegressor(alpha=10.0, finish=False).fit(X, y)
        model = SparseKaczmarzRegressor(alpha=0, finish=False, max_iter=10**15)
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            model.fit(X, y)
        except KeyboardInterrupt:
            print("stopped", hasattr(model, "n_features_in_"))
    """
    assert python(code, timeout=300) == "stopped False\n"


@posix_only
def test_an_interrupt_at_any_moment_is_only_an_exception():
    code = """if True:
        from sklearn_wrask import SparseKaczmarzRegressor, sparse_kaczmarz
        from sklearn_wrask.datasets import make_sparse_system
        X, y, _ = make_sparse_system((50, 20), 5, noise=0.1, random_state=0)
        at_each_step = {"callback": lambda state: False, "callback_every": 1}
        for solve in (
            lambda: sparse_kaczmarz(X, y, alpha=50.0, finish=False, **at_each_step),
            lambda: SparseKaczmarzRegressor().fit(X, y),
        ):
            solve()
            interrupt_repeatedly(solve, step=1e-5)
        print("alive")
    """
    assert python(INTERRUPT_REPEATEDLY + code, timeout=300) == "alive\n"


@posix_only
def test_interrupts_while_kernels_load_do_not_break_later_fits():
    code = """if True:
        from sklearn_wrask import SparseKaczmarzRegressor
        from sklearn_wrask.datasets import make_sparse_system
        X, y, truth = make_sparse_system((50, 20), 5, random_state=0)
        model = SparseKaczmarzRegressor(random_state=0)
        interrupt_repeatedly(lambda: model.fit(X, y), step=2e-5)
        print(abs(model.fit(X, y).coef_ - truth).max())
    """
    assert float(python(INTERRUPT_REPEATEDLY + code, timeout=300)) < 1e-6


def test_a_postponed_interrupt_arrives_when_the_block_ends():
    code = """if True:
        import signal
        from sklearn_wrask._interrupts import interrupts_postponed
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            with interrupts_postponed():
                with interrupts_postponed():
                    signal.raise_signal(signal.SIGINT)
                print("finished")
        except KeyboardInterrupt:
            print("stopped", signal.getsignal(signal.SIGINT) is signal.default_int_handler)
    """
    assert python(code) == "finished\nstopped True\n"
