"""Task = dynamics + cost + starts + disturbance + success rule."""
