"""Algebra and time-step control on plain arrays, for the chain and the continuum alike."""
