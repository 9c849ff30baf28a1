"""A running task in a browser. It needs the `live` extra."""
