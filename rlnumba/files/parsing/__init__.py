"""Reading a user's file, in any format, into a `Table`. Start at `formats.read_table`."""
