"""Run an elementwise kernel over long arrays in cache-sized batches, on threads."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

# Small enough that a kernel's temporaries stay near the core, large enough that a thread does
# real work between two hand-overs of the interpreter lock.
BATCH_SIZE = 32_768
MAX_THREADS = 8


def elementwise(kernel: Callable[..., tuple[Floats, ...]], *arrays: Floats) -> tuple[Floats, ...]:
    """Broadcast `arrays`, apply `kernel` to flat pieces of them, and restore the shape.

    The kernel gets one-dimensional arrays of one length, and returns arrays whose first axis has
    that length. It may overflow or divide by zero in branches that it discards.
    """
    shape = np.broadcast(*arrays).shape
    size = math.prod(shape)
    flat = [(a if a.shape == shape else np.broadcast_to(a, shape)).reshape(size) for a in arrays]

    def solve(start: int) -> tuple[Floats, ...]:
        with np.errstate(all="ignore"):
            return kernel(*(a[start : start + BATCH_SIZE] for a in flat))

    results = solve(0)
    if size > BATCH_SIZE:
        first, results = results, tuple(np.empty((size, *part.shape[1:]), part.dtype) for part in results)

        def fill(start: int) -> None:
            for whole, part in zip(results, solve(start) if start else first, strict=True):
                whole[start : start + BATCH_SIZE] = part

        with ThreadPoolExecutor(min(_cores(), MAX_THREADS)) as pool:
            list(pool.map(fill, range(0, size, BATCH_SIZE)))
    return tuple(result.reshape(shape + result.shape[1:]) for result in results)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
