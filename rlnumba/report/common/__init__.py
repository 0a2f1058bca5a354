"""What the tables and figures of every topic share: their types, labels and style."""
