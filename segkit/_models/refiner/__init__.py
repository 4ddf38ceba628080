"""The refiner: a small network that finds an outline and its alpha at full resolution."""
