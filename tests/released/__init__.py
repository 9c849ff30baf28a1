"""The promises of released versions."""
