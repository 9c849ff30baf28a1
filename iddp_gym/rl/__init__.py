"""Agents, the shipped baselines, training, export and demonstrations."""
