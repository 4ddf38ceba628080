"""The model of `track`, which matches a frame to others whose labels are known."""
