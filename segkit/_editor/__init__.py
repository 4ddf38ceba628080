"""The scribble editor."""
