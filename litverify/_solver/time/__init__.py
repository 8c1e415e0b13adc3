"""Coefficients that depend on time.

If f = Σ a_k(t)·f_k(x) and g = s(t)·g₀(x), then Y = Φ(X), for the Φ of g₀, solves

    dY = H(Y, t)dt + s(t)dB,        H(y, t) = Σ w_k(t)·H_k(y),        w_0 = s².

Each H_k is a table in y, and each weight w_k a table in t. The kernel mixes them on any part of a step.
"""
