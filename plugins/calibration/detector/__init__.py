"""Dead elements, noise and stripes."""
