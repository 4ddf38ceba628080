"""What no prompt and no model changes: features, superpixels and edges. Start at `scene`."""
