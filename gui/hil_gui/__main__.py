"""The window's process. `hil.app.console` starts it, and talks to it on standard streams."""

import contextlib
import os
import sys
from types import TracebackType
from typing import Any


def main() -> None:
    """Show the window until it is closed or the loop's process hangs up."""
    if sys.stdin.isatty():
        sys.exit("Open the console with `hil console`.")
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not reach the link.

    from PySide6.QtCore import QSettings, QTimer
    from PySide6.QtWidgets import QApplication

    application = QApplication(["vent-hil"])

    from hil.app.console.front_panel import ARGUMENT
    from hil.app.console.link import Link
    from hil.app.console.messages import Do
    from hil_gui.parts.collector import Collector
    from hil_gui.parts.theme import apply_theme
    from hil_gui.state.bench import Bench
    from hil_gui.window import Window

    apply_theme(application)
    Collector(application)
    if ARGUMENT in sys.argv[1:]:
        from hil_gui.front_panel import FrontPanel

        link: Link[Any, Any] = Link(incoming, outgoing)
        (panel := FrontPanel(link)).show()
        QTimer.singleShot(100, panel, lambda: link.send(Do.READY))
        application.exec()
        os._exit(0)
    bench = Bench(Link(incoming, outgoing))
    memory = QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "vent-hil", "console")
    window = Window(bench, memory)

    def tell(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        window.notice.error(f"The window had an error. The rig is not affected. {error!r}")

    def ready() -> None:
        _lower_priority()
        bench.send(Do.READY)

    sys.excepthook = tell
    window.show()
    QTimer.singleShot(100, ready)
    application.exec()
    memory.sync()
    # The link's reader is blocked in a read, which would hold up an orderly exit.
    os._exit(0)


def _lower_priority() -> None:
    """On a busy computer, frames of the window are to be lost before ticks of the loop."""
    if sys.platform == "win32":
        import ctypes

        this_process, below_normal = ctypes.c_void_p(-1), 0x4000
        ctypes.windll.kernel32.SetPriorityClass(this_process, below_normal)
    else:
        with contextlib.suppress(OSError):
            os.nice(5)


if __name__ == "__main__":
    main()
