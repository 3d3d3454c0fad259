"""A with-profits fund whose assets, crediting and lapses act on each other."""
