"""Reading users' files and writing results, always atomically."""
