"""From a clip and its marks to the labels of every frame. Start at `follower`."""
