"""Frames, animations and plots, from MuJoCo models and arrays."""
