"""From a tilt series as it was recorded to aligned views with an even background."""
