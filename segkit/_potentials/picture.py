"""Where pickles of version 1 look for `Picture`. Nothing else imports this."""

from .._core.picture import Picture

__all__ = ["Picture"]
