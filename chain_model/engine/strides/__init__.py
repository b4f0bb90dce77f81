"""Strides: long steps of fifth order, which cells with states take while all is smooth.

Either scale states its equations as the balance in `balance.py`. `stages.py` has the method.
"""
