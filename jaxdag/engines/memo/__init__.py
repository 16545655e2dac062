"""The CPU's engine: it remembers every selection step that any chain has needed."""
