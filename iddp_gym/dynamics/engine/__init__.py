"""The compiled engine: one function for each physical stage, over a `Model` and its `Data`."""
