"""The experiments of Chatzinikolaidis and Li. Each module has `jobs` and `report`."""
