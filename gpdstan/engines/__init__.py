"""Run a Stan program on data. Nothing else imports stanli or cmdstanpy."""
