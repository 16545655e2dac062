"""The CPU's engine: it remembers every selection step that any chain has needed."""

from jaxdag.engine.memo.host import MemoEngine

__all__ = ["MemoEngine"]
