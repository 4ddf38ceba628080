"""Image analysis that depends on no prompt or model: features, superpixels, edges. See `scene`."""
