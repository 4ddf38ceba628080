"""The small learned model: the features of DINOv2, and a head that reads them with a prompt."""
