"""The small learned model: frozen DINOv2 features, and a trained head that takes a prompt."""
