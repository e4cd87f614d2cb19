"""The step loops, in numba. Imported only when the kernel cache has no machine code for them."""
