"""Elementwise arithmetic on long arrays, a block at a time, so that temporaries stay in the cache.

Otherwise a million links wait on memory, and cost far more than ten times a hundred thousand.
"""

from collections.abc import Callable

import numpy as np

from chain_model.arrays import Array

_BLOCK = 16_384


def blocks(size: int) -> list[slice]:
    return [slice(first, first + _BLOCK) for first in range(0, size, _BLOCK)]


def in_blocks(
    function: Callable[..., tuple[np.ndarray, ...]], first: Array, *others: Array | float
) -> tuple[np.ndarray, ...]:
    """`function(first, *others)`, for a function whose results are all elementwise."""
    if len(first) <= _BLOCK:
        return function(first, *others)
    results: tuple[np.ndarray, ...] = ()
    for block in blocks(len(first)):
        parts = function(first[block], *(a if isinstance(a, float) else a[block] for a in others))
        results = results or tuple(np.empty(len(first), part.dtype) for part in parts)
        for result, part in zip(results, parts, strict=True):
            result[block] = part
    return results
