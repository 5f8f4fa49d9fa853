"""The data-augmented Gibbs sampler. Its updates never use the sum over the latent counts."""
