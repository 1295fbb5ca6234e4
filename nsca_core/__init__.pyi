from .errors import BadRecord, BadSettings
from .extraction import Extraction, Fetus, extract
from .generic import Components, find_epochs, separate, track_indexes
from .methods.auto.online.monitor import Monitor, Update
from .simulation.disturbances import disturb
from .uterus.contractions import Contractions
from .uterus.detection import find_contractions

__all__ = [
    "BadRecord",
    "BadSettings",
    "Components",
    "Contractions",
    "Extraction",
    "Fetus",
    "Monitor",
    "Update",
    "disturb",
    "extract",
    "find_contractions",
    "find_epochs",
    "separate",
    "track_indexes",
]
