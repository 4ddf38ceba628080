"""The default model, which needs no weights: colour histograms on a graph of superpixels."""
