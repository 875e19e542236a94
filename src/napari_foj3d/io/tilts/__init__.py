"""The files that come with a tilt series: its angles and its alignment."""
