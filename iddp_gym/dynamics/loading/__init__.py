"""From a model file, through MuJoCo's compiler, to the engine's arrays."""
