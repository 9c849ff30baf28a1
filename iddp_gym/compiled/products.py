"""The matrix product, in blocks that stay in registers."""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.lanes import add_scaled_lanes, load_lanes, store_lanes, zero_lanes
from iddp_gym.support.types import Array


@stage
def transposed_product(left: Array, right: Array, base: Array, out: Array) -> None:
    """out = base + leftᵀ right, over the top left corner of each that `out` covers.

    An empty `base` counts as zero. It must not be `out`, because the last blocks overlap.
    """
    if out.shape[1] >= 8:
        _blocks(zero_lanes(8), 8, left, right, base, out)
    elif out.shape[1] >= 4:
        _blocks(zero_lanes(4), 4, left, right, base, out)
    else:
        _blocks(zero_lanes(1), 1, left, right, base, out)


@inline
def _blocks(zero: Array, width: int, left: Array, right: Array, base: Array, out: Array) -> None:
    rows, columns = out.shape
    for a in range(0, rows, 4):
        b, c, d = min(a + 1, rows - 1), min(a + 2, rows - 1), min(a + 3, rows - 1)
        for start in range(0, columns, width):
            j = min(start, columns - width)
            row_a = row_b = row_c = row_d = zero
            if len(base):
                row_a, row_b = load_lanes(zero, base, a, j), load_lanes(zero, base, b, j)
                row_c, row_d = load_lanes(zero, base, c, j), load_lanes(zero, base, d, j)
            for k in range(len(left)):
                lanes = load_lanes(zero, right, k, j)
                row_a = add_scaled_lanes(row_a, lanes, left[k, a])
                row_b = add_scaled_lanes(row_b, lanes, left[k, b])
                row_c = add_scaled_lanes(row_c, lanes, left[k, c])
                row_d = add_scaled_lanes(row_d, lanes, left[k, d])
            store_lanes(row_a, out, a, j)
            store_lanes(row_b, out, b, j)
            store_lanes(row_c, out, c, j)
            store_lanes(row_d, out, d, j)
