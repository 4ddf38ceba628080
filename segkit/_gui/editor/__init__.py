"""The matplotlib editor that `segkit.edit` opens."""
