"""The kernels' own linear algebra beside NumPy's, and compiling side by side."""

import os
import subprocess
import sys

import numpy as np
import pytest

from iddp_gym.compiled.cholesky import (
    cholesky,
    cholesky_solve,
    cholesky_solve_columns,
    make_factor,
)
from iddp_gym.compiled.jit import kernel
from iddp_gym.compiled.lanes import padded_zeros
from iddp_gym.compiled.products import transposed_product


@kernel
def solve_both_ways(factor, changed, vector, columns):
    definite = cholesky(factor, changed)
    cholesky_solve(factor, vector)
    cholesky_solve_columns(factor, columns)
    return definite


@kernel
def multiply(left, right, out):
    transposed_product(left, right, out, out)


def padded(values):
    out = padded_zeros(*values.shape)
    out[:, : values.shape[1]] = values
    return out


@pytest.mark.parametrize(("size", "width"), [(1, 1), (7, 9), (8, 8), (19, 57), (41, 125)])
def test_a_sparse_matrix_is_solved_also_after_its_first_rows_change(size, width):
    rng = np.random.default_rng(size)
    root = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.1)
    matrix, factor, sides = (
        root @ root.T + np.eye(size),
        make_factor(size),
        rng.random((size, width)),
    )
    for changed in (size, size // 2):
        matrix[:changed, :changed] += 1.0
        factor[:changed, :size] = matrix[:changed]
        vector, columns = sides[:, 0].copy(), padded(sides)
        assert solve_both_ways(factor, changed, vector, columns)
        expected = np.linalg.solve(matrix, sides)
        assert vector == pytest.approx(expected[:, 0], abs=1e-11)
        assert columns[:, :width] == pytest.approx(expected, abs=1e-11)
    factor[:size, :size] = matrix - 1.01 * np.linalg.eigvalsh(matrix)[0] * np.eye(size)
    assert not solve_both_ways(factor, size, vector, columns)


@pytest.mark.parametrize(("depth", "rows", "width"), [(1, 1, 1), (5, 6, 17), (70, 35, 121)])
def test_a_product_adds_to_its_own_result(depth, rows, width):
    rng = np.random.default_rng(rows)
    left, right, base = map(rng.random, [(depth, rows), (depth, width), (rows, width)])
    multiply(left, padded(right), out := padded(base))
    assert out[:, :width] == pytest.approx(base + left.T @ right)


PROBES = """
import os
from iddp_gym.compiled.jit import kernel
COMPILED_BY = os.getpid()
@kernel
def first(): return COMPILED_BY
@kernel
def second(): return COMPILED_BY
"""
AHEAD = """
import os, pathlib, sys, time, probes
from iddp_gym.compiled import ahead
ahead.available_cores = lambda: 2
def until_a_helper_has_compiled():
    began = time.time()
    while not any(pathlib.Path("cache").rglob("*.nbc")) and time.time() < began + WAIT:
        time.sleep(0.05)
sys.executable = EXECUTABLE
jobs = [ahead.Job(kernel, ()) for kernel in (probes.first, probes.second)]
ahead.compile_ahead(jobs, until_a_helper_has_compiled)
print(len(probes.first.signatures + probes.second.signatures), probes.first() == os.getpid())
"""


@pytest.mark.parametrize(
    ("executable", "wait", "said"), [(sys.executable, 100, "2 False"), ("absent", 0, "2 True")]
)
def test_another_process_compiles_if_one_can_be_started(tmp_path, executable, wait, said):
    (tmp_path / "probes.py").write_text(PROBES)
    code = AHEAD.replace("EXECUTABLE", repr(executable)).replace("WAIT", str(wait))
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=settings, capture_output=True, text=True
    )
    assert done.stdout.strip() == said, done.stderr
    assert done.stderr.count("compiling") == 1
