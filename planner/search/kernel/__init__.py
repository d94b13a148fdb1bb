"""The compiled inner loop. It allocates nothing and holds no lock, so that one copy can run on each core."""
