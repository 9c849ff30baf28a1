"""Problem, the DDP solver, Plan and the policies that plan."""
