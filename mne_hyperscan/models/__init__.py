"""Apply what a method has fitted to recordings: for the engine and for results."""
