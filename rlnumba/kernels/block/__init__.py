"""The kernels of `rlnumba.sequence_block`: its simulated panel, and the choice of savings in it."""
