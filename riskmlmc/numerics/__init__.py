"""Random numbers, vectorisable functions, running moments and the form of a simulation."""
