"""Monte Carlo sweeps: points, tasks, pools, and what comes out of them."""
