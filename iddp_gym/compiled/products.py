"""The matrix product, in blocks that stay in registers."""

from iddp_gym.compiled.jit import inline, stage
from iddp_gym.compiled.lanes import WIDE, add_scaled_lanes, load_lanes, store_lanes, zero_lanes
from iddp_gym.support.types import Array


@inline
def transposed_product(left: Array, right: Array, base: Array, out: Array) -> None:
    """out = base + leftᵀ right, over the top left corner of each that `out` covers.

    An empty `base` counts as zero. It must not be `out`, because the last blocks overlap.
    """
    _product(left, right, base, out, out.shape[1])


@inline
def lower_product(left: Array, right: Array, base: Array, out: Array) -> None:
    """The same for a symmetric result, of which only the lower triangle is sure to be set."""
    _product(left, right, base, out, min(4, len(out)))


@stage
def _product(left: Array, right: Array, base: Array, out: Array, lead: int) -> None:
    """Four rows at a time, each up to `lead` columns past the first one's diagonal."""
    for a in range(0, len(out), 4):
        end, done = min(a + lead, out.shape[1]), 0
        if WIDE:
            done = _blocks(zero_lanes(16), 16, 8, left, right, base, out, a, done, end)
        done = _blocks(zero_lanes(8), 8, 4, left, right, base, out, a, done, end)
        done = _blocks(zero_lanes(4), 4, 0, left, right, base, out, a, done, end)
        _blocks(zero_lanes(1), 1, 0, left, right, base, out, a, done, end)


@inline
def _blocks(
    zero: Array,
    width: int,
    narrower: int,
    left: Array,
    right: Array,
    base: Array,
    out: Array,
    a: int,
    done: int,
    end: int,
) -> int:
    """Fills columns from `done` until a `narrower` block would do; returns how far it got."""
    rows, columns = out.shape
    b, c, d = min(a + 1, rows - 1), min(a + 2, rows - 1), min(a + 3, rows - 1)
    while width <= columns and end - done > narrower:
        j = min(done, columns - width)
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
        done = j + width
    return done
