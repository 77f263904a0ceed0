"""The inside of `ppgjax.vg`.

A call is checked (`checks`, `options`), its samples become whole numbers (`counts`), and `routes` sends it to the
kernels of `host` or of `device`. The result is matrices or `edges`, of which `measures` are taken.
A function with the name of one in `vg` does that one's work, on arguments that have been checked.
Only `device` imports JAX as it loads, so that edge lists never wait for it.
"""
