"""Regression with interactive effects: ``y = b'x + a_i + d_t + l_i'f_t + e``."""
