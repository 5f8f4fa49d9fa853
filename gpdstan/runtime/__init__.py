"""What every layer needs of the machine: paths, compilation, threads, seeds, progress."""
