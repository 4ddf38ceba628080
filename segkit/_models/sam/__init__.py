"""The learned model of the object: Segment Anything, which supplies only unaries."""
