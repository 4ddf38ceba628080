"""The errors whose messages tell a user what to change."""

BAD_INPUT = (ValueError, TypeError, OSError, MemoryError, ImportError)
