"""Remove common causes from a recording, by regression."""
