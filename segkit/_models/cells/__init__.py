"""The model that counts: a small network whose flows lead each pixel to its object's centre."""
