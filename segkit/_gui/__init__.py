"""The graphical front ends. They draw and handle events, and leave the rest to `_app`."""
