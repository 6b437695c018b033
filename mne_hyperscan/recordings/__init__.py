"""One recording to arrays: its channels, spans and band, read in chunks."""
