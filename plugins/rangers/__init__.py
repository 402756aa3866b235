"""Rangers, and their kernels."""
