"""Videos, time-lapse stacks and folders of frames."""
