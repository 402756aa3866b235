"""The built-in stages, registered through an entry point as anyone's would be."""
