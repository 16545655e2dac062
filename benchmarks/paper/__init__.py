"""The experiments of Chang and Taskin (2026), and some that go past them: `python -m benchmarks.paper --help`."""
