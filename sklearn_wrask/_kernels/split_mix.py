"""Random numbers for row steps: SplitMix64 (Steele, Lea and Flood), whose state is one word.

Numba runs Python code to unpack a NumPy Generator, and crashes if Ctrl-C arrives just then.
"""

import numpy as np

from .compile import helper
from .state import KaczmarzState


@helper
def random(state: KaczmarzState) -> float:
    """Uniform on [0, 1)."""
    state.random_state[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = state.random_state[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53
