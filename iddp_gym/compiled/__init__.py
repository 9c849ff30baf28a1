"""Numba's options and cache, users' functions, and small linear algebra and rotations."""
