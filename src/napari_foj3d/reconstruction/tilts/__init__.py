"""From a tilt series as it was recorded to aligned images with an even background."""
