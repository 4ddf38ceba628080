"""Many separate objects: where each one is, and its unaries. Start at `proposals`."""
