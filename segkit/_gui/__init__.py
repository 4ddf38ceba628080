"""Correcting a mask by hand: state and solving with no toolkit, and two faces on them."""
