"""Contacts, limits and the like as rows, and the solvers of their forces."""
