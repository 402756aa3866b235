"""The joint fit of the instrument, the air and the sky to a scene."""
