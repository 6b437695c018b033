"""From what a lab recorded to one clock: splitting, alignment, pairing, datasets."""
