"""The default model of the object: colour histograms on a graph of superpixels."""
