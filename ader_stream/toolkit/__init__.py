"""What compiled kernels are made of: the decorator, vectors, and small matrix products."""
