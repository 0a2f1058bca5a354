"""Many runs of the experiments: ensembles, sensitivity, sweeps and estimation."""
