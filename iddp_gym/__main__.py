"""`python -m iddp_gym` is `iddp-gym`."""

from iddp_gym.cli.main import main

if __name__ == "__main__":
    main()
