"""From a clip and its prompts to the labels of every frame. Start at `tracker`."""
