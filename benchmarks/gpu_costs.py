"""What a compiled function would cost on an A100, read from the program that XLA's GPU compiler makes of it."""

import re
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2_039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}
# Assumptions of the estimate, not measurements.
LAUNCH_SECONDS, WAIT_SECONDS, BANDWIDTH_SHARE, LINK_BYTES_A_SECOND = 5e-6, 20e-6, 0.7, 12e9
SOLVER_SECONDS = 500e-6
ITEM_BYTES = {"f32": 4, "s32": 4, "u32": 4, "s16": 2, "s8": 1, "pred": 1}  # the rest take 8


class Cost(NamedTuple):
    """Each array has three parts: a call; a turn of its loops whose length is data; and of such loops in those."""

    kernels: np.ndarray
    traffic: np.ndarray  # bytes, in the device's memory
    solvers: np.ndarray  # calls of a library for factorising matrices
    device_bytes: int

    @property
    def seconds(self) -> np.ndarray:
        moving = self.traffic / A100["memory_bandwidth"] / BANDWIDTH_SHARE
        return self.kernels * LAUNCH_SECONDS + moving + self.solvers * SOLVER_SECONDS


def cost_on_a100(function: Any, arguments: tuple[Any, ...]) -> Cost:
    """A kernel is taken to write its output once and read each input once, but no more of an input than 16 times its
    output, which allows for reductions without charging a gather for its whole table. An update in place counts its
    other operands alone.
    """
    compiled = _compile(function, arguments)
    text = compiled.as_text()
    bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))
    sizes = {name: _bytes(shape) for name, shape in re.findall(r"(%\S+) = (\(.*?\)|\S+) [\w-]+\(", text)}

    def cost(body: str) -> np.ndarray:
        total = np.zeros((3, 3))
        for name, kind, operands, rest in re.findall(r"(%\S+) = (?:\(.*?\)|\S+) ([\w-]+)\((.*?)\)(.*)", bodies[body]):
            inputs = [sizes.get(operand, 0) for operand in re.findall(r"%[\w.-]+", operands)]
            if kind == "while":
                trips = re.findall(r'known_trip_count":\{"n":"(\d+)"', rest)
                turn = cost(re.findall(r"body=(%[\w.-]+)", rest)[0])
                total += int(trips[0]) * turn if trips else np.array([np.zeros(3), turn[0], turn[1] + turn[2]])
            elif kind == "conditional":
                branches = re.findall(r"%[\w.-]+", rest.split("metadata")[0])
                total += np.max([cost(branch) for branch in branches], axis=0)
            elif kind == "call":
                total += cost(re.findall(r"to_apply=(%[\w.-]+)", rest)[0])
            elif kind in ("fusion", "custom-call", "copy", "sort"):
                in_place = re.search("scatter|dynamic.update.slice", name) and sizes[name] in inputs
                read = sum(min(size, 16 * sizes[name]) for size in inputs)
                total[0] += (
                    1,
                    2 * (sum(inputs) - sizes[name]) if in_place else sizes[name] + read,
                    "solver" in rest[:80],
                )
        return total

    memory = compiled.memory_analysis()
    entry = cost(re.findall(r"^ENTRY (%\S+)", text, re.M)[0])
    return Cost(*entry.T, memory.temp_size_in_bytes + memory.argument_size_in_bytes)


def _compile(function: Any, arguments: tuple[Any, ...]) -> Any:
    fields = " ".join(f"{name}: {value}" for name, value in A100.items())
    target = f'platform_name: "CUDA" gpu_device_info {{ {fields} cuda_compute_capability {{ major: 8 }} }}'
    (device,) = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1").devices
    there = jax.sharding.SingleDeviceSharding(device)

    def shape(leaf: Any) -> Any:
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=there) if hasattr(leaf, "shape") else leaf

    # Code for an absent GPU can be neither tuned, nor loaded back from the cache.
    with jax.enable_x64(True), mock.patch("jax._src.compilation_cache.is_cache_used", lambda backend: False):
        return function.lower(*jax.tree.map(shape, arguments)).compile({"xla_gpu_autotune_level": 0})


def _bytes(shape: str) -> int:
    arrays = re.findall(r"(\w+)\[([\d,]*)\]", shape)
    return sum(
        ITEM_BYTES.get(kind, 8) * int(np.prod([int(n) for n in sides.split(",") if n])) for kind, sides in arrays
    )
