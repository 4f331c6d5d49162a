"""Other libraries, set up for the job in `benchmarks.job`. Each function returns what `Job.measure` needs."""
