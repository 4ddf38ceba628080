"""A binary mask -> soft alpha, clean colours and a cut-out. The mask itself never changes."""
