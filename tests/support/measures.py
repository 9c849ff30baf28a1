import numpy as np


def error(actual, expected, floor=1e-300):
    """The largest difference, relative to the largest entry expected."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    return np.abs(actual - expected).max(initial=0) / max(np.abs(expected).max(initial=0), floor)


def moved(dynamics, x, u, change):
    """(x, u) ⊕ change."""
    n = dynamics.space.tangent_size
    return dynamics.space.integrate(x, change[:n]), u + change[n:]


def central_jacobian(dynamics, x, u, step):
    centre = dynamics.step(x, u)
    columns = []
    for change in step * np.eye(dynamics.space.tangent_size + dynamics.nu):
        ahead, behind = (dynamics.step(*moved(dynamics, x, u, s * change)) for s in (1, -1))
        difference = dynamics.space.difference
        columns.append((difference(ahead, centre) - difference(behind, centre)) / (2 * step))
    return np.array(columns).T


def smooth_jacobian(dynamics, x, u, tolerance):
    """Central differences, or None if two step sizes disagree: a change of region lies near."""
    fine, coarse = (central_jacobian(dynamics, x, u, step) for step in (1e-7, 3e-7))
    return fine if error(coarse, fine) < tolerance / 2 else None


def check_jacobians(dynamics, points, tolerance=1e-5):
    references = [(point, smooth_jacobian(dynamics, *point, tolerance)) for point in points]
    smooth = [(point, jacobian) for point, jacobian in references if jacobian is not None]
    assert len(smooth) >= 0.7 * len(points)
    for point, jacobian in smooth:
        assert error(np.hstack(dynamics.linearize(*point)), jacobian) < tolerance
