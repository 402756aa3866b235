"""What several stages share: the likelihood, the posterior, and the fit of the whole model."""
