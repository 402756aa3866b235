"""Frames over ZeroMQ: the wire format, the receiver, and a sender that replays a recording."""
