"""The adaptive method: one model of edges, hidden factors, shapes and means, fitted by one loop."""
