"""Models that are fitted to the user's examples. Read `model` first, and then `training`."""
