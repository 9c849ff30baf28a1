"""Costs and presets for Gymnasium's own robots."""
