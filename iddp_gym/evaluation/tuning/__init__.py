"""Searches a preset for an environment's own return."""
