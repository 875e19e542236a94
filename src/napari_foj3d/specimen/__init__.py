"""What a tomogram is like: its noise, padding and spectrum, and the sign of its contrast."""
