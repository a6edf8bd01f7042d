from .catalogue import CHECKS as CHECKS
from .catalogue import Check as Check
from .whole_check import run_check as run_check
