"""The loop: a reader, workers and a writer, with bounded queues between them."""
