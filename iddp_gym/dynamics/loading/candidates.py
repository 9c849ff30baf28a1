"""A place where a model can carry a constraint force, before a contact law is chosen."""

import numpy as np

from iddp_gym.compiled.records import INDEX, REAL, record

# Fields that the engine's CONSTRAINT has too, and then what the MJCF says of the law.
GEOMETRY = ("kind", "first", "second", "report", "rows", "side", "offset", "bound", "lever")
CANDIDATE = record(
    kind=INDEX,
    first=INDEX,
    second=INDEX,
    report=INDEX,
    rows=INDEX,
    side=REAL,
    offset=(REAL, 3),
    bound=REAL,
    lever=REAL,
    inverse_weight=REAL,
    margin=REAL,
    gap=REAL,
    lookout=REAL,  # how far a collider looks, where the force can act before the gap closes
    most=np.int64,  # contacts at once
    solref=(REAL, 2),
    solimp=(REAL, 5),
    friction=(REAL, 5),
)
