"""Rigid bodies: poses, inertia and bias forces."""
