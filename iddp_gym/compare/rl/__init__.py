"""Training with Stable-Baselines3. All but `settings` and `extra` need the `rl` extra."""
