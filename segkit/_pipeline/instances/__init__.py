"""Many objects: where each is, and what each pixel near it costs. Start at `sources`."""
