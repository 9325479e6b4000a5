"""Many runs, summed up: `compare` for any scenario, and `reproduce` for the paper."""
