"""The modes of a steady flow: disturbances that keep their shape and go as exp(lambda t)."""
