"""A nested estimate from few inner paths, with a proxy as its control."""
