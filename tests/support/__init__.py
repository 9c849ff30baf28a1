"""Robots, oracles and measures that the tests share."""
