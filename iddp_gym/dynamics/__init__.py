"""Model loading, rigid bodies, contact laws, integrators and their derivatives."""
