from itertools import combinations, permutations

import numpy as np
import pytest
from scipy.stats import chisquare

from sklearn_wrask import sparse_kaczmarz

from .running import each_layout, run

NORMS = np.array([1.0, 3.0, 0.5, 2.0, 1.5])
DISTANCES = np.array([1.0, 2.0, 2.5, 0.7, 1.6])
N_DRAWS = 1500


def weighted_law(p, pool_size=5):
    law = np.zeros(5)
    for pool in map(list, combinations(range(5), pool_size)):
        weights = (DISTANCES[pool] / DISTANCES[pool].max()) ** p
        law[pool] += weights / weights.sum()
    return law / law.sum()


def algorithm_2_law():
    law = np.zeros(5)
    for order in permutations(range(5)):
        k = 0
        while k < 4 and not DISTANCES[order[k]] > DISTANCES[order[k + 1]]:
            k += 1
        law[order[k]] += 1
    return law / law.sum()


LAWS = {
    "weighted, p=0": ({"sampling": "weighted", "p": 0}, np.full(5, 0.2)),
    "weighted, p=1": ({"sampling": "weighted", "p": 1}, weighted_law(1)),
    "weighted, p=3.5": ({"sampling": "weighted", "p": 3.5}, weighted_law(3.5)),
    "weighted pool": ({"sampling": "weighted", "p": 2, "pool_size": 2}, weighted_law(2, 2)),
    "greedy pool": ({"sampling": "greedy", "pool_size": 3}, weighted_law(np.inf, 3)),
    "auto": ({"sampling": "auto", "p": 2, "pool_size": 3}, weighted_law(2, 3)),
    "partial": ({"sampling": "partial"}, algorithm_2_law()),
    "uniform": ({"sampling": "uniform"}, np.full(5, 0.2)),
    "norm": ({"sampling": "norm"}, NORMS**2 / (NORMS @ NORMS)),
}


@pytest.mark.slow
@each_layout
@pytest.mark.parametrize(("options", "law"), LAWS.values(), ids=LAWS)
def test_first_row_follows_the_law(layout, options, law):
    A, b = layout(np.diag(NORMS)), NORMS * DISTANCES
    results = (run(A, b, 1, lam=0, random_state=seed, **options)[0] for seed in range(N_DRAWS))
    counts = sum(result.x != 0 for result in results)
    assert not counts[law == 0].any()
    assert chisquare(counts[law > 0], N_DRAWS * law[law > 0]).pvalue > 1e-3


@each_layout
def test_a_huge_exponent_is_greedy(layout):
    A, b = layout(np.diag(NORMS)), 1e8 * NORMS * DISTANCES
    iterates = run(A, b, 4, lam=0, sampling="weighted", p=1e6)[1]
    assert np.diff(iterates, axis=0, prepend=0).argmax(axis=1).tolist() == [2, 1, 4, 0]


def test_partial_rule_does_not_read_every_satisfied_row(monkeypatch):
    from sklearn_wrask._rows.steppers import DenseStepper

    steppers, advance = set(), DenseStepper.advance
    monkeypatch.setattr(DenseStepper, "advance", lambda s, *a: steppers.add(s) or advance(s, *a))
    A, b = np.tile([1.0, 0.0], (20_000, 1)), np.zeros(20_000)
    A[0], b[0] = (0, 1), 1
    sparse_kaczmarz(A, b, sampling="partial", finish=False, random_state=0)
    (stepper,) = steppers
    assert stepper.work / stepper.steps < 200
