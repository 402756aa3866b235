"""How frames flow: the reader and its queue, the warm-up, the workers, the window and the backlog."""
