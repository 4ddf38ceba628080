"""Images that are too large to treat in one piece: a reduced copy, and then a tile at a time."""
