"""From an acceleration to the next state."""
