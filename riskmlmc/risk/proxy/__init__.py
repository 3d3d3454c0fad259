"""A function that is fitted to noisy valuations, and stands in for the loss."""
