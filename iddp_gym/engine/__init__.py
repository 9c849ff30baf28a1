"""The physics, in kernels."""
