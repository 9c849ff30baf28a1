"""Gymnasium environments over a Task, and their registration."""
