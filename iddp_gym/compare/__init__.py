"""Evaluation, RL agents, statistics and reports."""
