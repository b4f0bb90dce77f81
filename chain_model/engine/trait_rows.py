"""The rows of an array of traits, at either scale."""

KIND, STIFFNESS, SIZE, DRAG, SPEED = range(5)
