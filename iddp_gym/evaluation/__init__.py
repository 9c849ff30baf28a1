"""Playing episodes, their results and their statistics."""
