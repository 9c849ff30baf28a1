"""Where shapes touch, and how those places move."""
