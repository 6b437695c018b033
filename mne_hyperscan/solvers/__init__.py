"""Arrays in, arrays out: one paper a file. Nothing here knows about MNE."""
