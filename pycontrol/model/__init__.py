"""The network, its signals and islands, and its nonlinear equations."""
