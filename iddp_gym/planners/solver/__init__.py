"""Differential dynamic programming over the dynamics and cost interfaces."""
