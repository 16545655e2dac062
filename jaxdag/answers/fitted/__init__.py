"""The parameters that go with the sampled graphs, and the rows that they predict."""
