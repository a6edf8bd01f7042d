from .cases.requirement import Requirement as Requirement
from .verdicts.judge import judge as judge
from .verdicts.measuring import Failed as Failed
from .verdicts.measuring import Series as Series
from .verdicts.measuring import Unknown as Unknown
from .verdicts.measuring import measure as measure
from .verdicts.window import Window as Window
