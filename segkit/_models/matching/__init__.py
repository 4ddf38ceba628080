"""The model for `track`, which matches each frame to reference frames with known labels."""
