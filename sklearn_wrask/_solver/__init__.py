"""The Python loops around the kernels: row steps, block steps and stopping."""
