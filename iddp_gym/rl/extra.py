"""Says how to get Stable-Baselines3 when it is missing."""


def require_rl() -> None:
    try:
        import sb3_contrib  # noqa: F401
        import stable_baselines3  # noqa: F401
    except ImportError:
        raise ImportError(
            "this needs Stable-Baselines3 and sb3-contrib: install iddp-gym with its rl extra, as "
            "in pip install '.[rl]'. Install a CPU build of torch first to avoid 3 GB of CUDA."
        ) from None
