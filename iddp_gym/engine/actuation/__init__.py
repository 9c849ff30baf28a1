"""The forces that need no solve."""
