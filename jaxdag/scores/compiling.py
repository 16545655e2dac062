"""`jax.jit` for functions that the host calls, set to compile quickly: a small fit spends most of its time on that."""

from functools import partial

import jax

# On a CPU the older code generator takes half as long, and its code is as fast. An option that XLA doesn't know is an
# error, so later versions go without.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else None
jit = partial(jax.jit, compiler_options=_OPTIONS)
