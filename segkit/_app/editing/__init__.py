"""Correct masks by hand. This is the state and the solving, without any window."""
