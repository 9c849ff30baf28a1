"""Says how to get Stable-Baselines3 when it is missing."""


def require_rl() -> None:
    try:
        import stable_baselines3  # noqa: F401
    except ImportError:
        raise ImportError(
            "this needs Stable-Baselines3: install iddp-gym with its rl extra, as in "
            "pip install '.[rl]'. Install a CPU build of torch first to avoid 3 GB of CUDA."
        ) from None
