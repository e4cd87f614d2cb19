"""The inner loops, and their translation for LLVM. They are imported only when the cache lacks a kernel."""
