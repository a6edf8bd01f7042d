from .many_logs import replay_logs as replay_logs
from .pacing import play as play
from .whole_replay import Replay as Replay
from .whole_replay import replay_log as replay_log
