"""Strides: long steps of fifth order, which cells with states take while all is smooth.

Either scale states its equations as the flux form in `flux_form.py`. `stages.py` has the method.
"""
