"""One file for each experiment of the paper. They return DataFrames and draw nothing."""
