"""Costs and presets for the DeepMind Control Suite, as Shimmy offers it."""
