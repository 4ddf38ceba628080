"""A model that is learned from the user's own examples. Start at `model`, and then `training`."""
