"""Link the objects of successive frames into tracks, with divisions. Start at `linker`."""
