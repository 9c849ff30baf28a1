"""Input checks, versioned files, jobs and threads: no physics, and no Numba."""
