"""Hᴴ R and Y − H X over a list of columns.

BLAS would first copy the listed columns together and then repack them, which for a frame of a few
slots costs as much as the product. These read H where it lies. `h` is H's transpose seen as float32,
(columns, 2·Nr). Four columns go at a time, to keep eight multiply-adds in flight.
"""

from mmcore.dtypes import Integers, Real
from mmcore.kernels.jit import inlined, kernel
from mmcore.kernels.lanes import Lanes, load, splat, store

Pair = tuple[Lanes, Lanes]


@inlined
def load_pair(array: Real, first: int, second: int) -> Pair:
    """Real and imaginary registers."""
    return load(array, (first, second, 0)), load(array, (first, second, 1))


@inlined
def store_pair(array: Real, first: int, second: int, value: Pair) -> None:
    store(array, (first, second, 0), value[0])
    store(array, (first, second, 1), value[1])


@inlined
def _add_conjugate_product(total: Pair, re: float, im: float, x: Pair) -> Pair:
    return total[0] + re * x[0] + im * x[1], total[1] + re * x[1] - im * x[0]


@inlined
def _subtract_product(total: Pair, re: float, im: float, x: Pair) -> Pair:
    return total[0] - re * x[0] + im * x[1], total[1] - re * x[1] - im * x[0]


@inlined
def _four(columns: Integers, start: int) -> tuple[int, int, int, int]:
    """The next four columns; past the end, the last one stands in."""
    last = len(columns) - 1
    second, third, fourth = min(start + 1, last), min(start + 2, last), min(start + 3, last)
    return columns[start], columns[second], columns[third], columns[fourth]


@kernel
def correlate(h: Real, columns: Integers, residual: Real, out: Real) -> None:
    """out[c] = h_cᴴ R for each listed column; `residual` is by antenna and `out` by column."""
    zero = (splat(0), splat(0))
    for chunk in range(residual.shape[0]):
        for start in range(0, len(columns), 4):
            a, b, c, d = _four(columns, start)
            sum_a = sum_b = sum_c = sum_d = zero
            for antenna in range(residual.shape[1]):
                r = load_pair(residual, chunk, antenna)
                re, im = 2 * antenna, 2 * antenna + 1
                sum_a = _add_conjugate_product(sum_a, h[a, re], h[a, im], r)
                sum_b = _add_conjugate_product(sum_b, h[b, re], h[b, im], r)
                sum_c = _add_conjugate_product(sum_c, h[c, re], h[c, im], r)
                sum_d = _add_conjugate_product(sum_d, h[d, re], h[d, im], r)
            store_pair(out, a, chunk, sum_a)
            store_pair(out, b, chunk, sum_b)
            store_pair(out, c, chunk, sum_c)
            store_pair(out, d, chunk, sum_d)


@kernel
def cancel(h: Real, columns: Integers, signal: Real, residual: Real) -> None:
    """R −= h_c x_c for each listed column; `signal` is by column and `residual` by antenna."""
    zero = (splat(0), splat(0))
    for chunk in range(residual.shape[0]):
        for start in range(0, len(columns), 4):
            a, b, c, d = _four(columns, start)
            left = len(columns) - start
            x_a = load_pair(signal, a, chunk)
            x_b = load_pair(signal, b, chunk) if left > 1 else zero
            x_c = load_pair(signal, c, chunk) if left > 2 else zero
            x_d = load_pair(signal, d, chunk) if left > 3 else zero
            for antenna in range(residual.shape[1]):
                r = load_pair(residual, chunk, antenna)
                re, im = 2 * antenna, 2 * antenna + 1
                r = _subtract_product(r, h[a, re], h[a, im], x_a)
                r = _subtract_product(r, h[b, re], h[b, im], x_b)
                r = _subtract_product(r, h[c, re], h[c, im], x_c)
                r = _subtract_product(r, h[d, re], h[d, im], x_d)
                store_pair(residual, chunk, antenna, r)
