"""The work under `jit` and on accelerators, in JAX, which compiles it for each shape."""
