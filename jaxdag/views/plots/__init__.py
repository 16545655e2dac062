"""The functions of `jaxdag.plot`. They import matplotlib when called, so the core install can list them."""
