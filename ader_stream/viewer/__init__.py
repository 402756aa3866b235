"""A local web page that shows a store while it grows."""
