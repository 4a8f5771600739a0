"""Time ways to solve a problem, under a limit, counting only accurate answers."""

import math
import signal
import statistics
from collections import defaultdict
from contextlib import contextmanager

from common import median_time, relative_error, timed

ACCURACY = 1e-6
# A setting gets this many times the best time of its solver. It leaves after two failures in a row.
_GRACE, _CHANCES = 3.0, 2


@contextmanager
def time_limit(seconds):
    def expire(*_):
        raise TimeoutError

    signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


class Contestant:
    """One solver on one case. It is judged by its best setting, a miss counting as infinity."""

    def __init__(self, limit):
        self.limit = limit
        self.times = defaultdict(list)

    def run(self, settings, truth):
        fastest = math.inf
        for name, solve in settings:
            times = self.times[name]
            dropped = len(times) >= _CHANCES and min(times) == math.inf
            limit = min(self.limit, max(_GRACE * fastest, 0.1))
            times.append(math.inf if dropped else self._time(solve, truth, limit))
            fastest = min(fastest, times[-1])

    def _time(self, solve, truth, limit):
        try:
            with time_limit(limit):
                seconds, estimate = timed(solve)
        except TimeoutError:
            return math.inf
        if not relative_error(estimate, truth) <= ACCURACY or seconds > limit:
            return math.inf
        return seconds if seconds > 1 else min(seconds, median_time(solve))

    @property
    def setting(self):
        return min(self.times, key=lambda name: statistics.median(self.times[name]))

    @property
    def seconds(self):
        return statistics.median(self.times[self.setting]) if self.times else math.inf

    def missed(self, run):
        return self.times[self.setting][run] == math.inf

    @property
    def n_missed(self):
        return self.times[self.setting].count(math.inf)
