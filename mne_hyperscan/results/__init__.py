"""What the methods return, and its file format."""
