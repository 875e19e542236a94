"""Running any job: its tiles, devices and cluster, its checkpoint, and batches of it."""
