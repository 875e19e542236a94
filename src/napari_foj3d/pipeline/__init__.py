"""A whole volume: its noise level, its tiles, and the devices or cluster that work on them."""
