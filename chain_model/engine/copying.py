"""Copies between arrays, in a loop that the compiler can vectorise."""

from chain_model.arrays import Array
from chain_model.engine.compiling.marks import kernel


@kernel
def copy_values(target: Array, values: Array, count: int) -> None:
    """The first `count` of them."""
    for j in range(count):
        target[j] = values[j]
