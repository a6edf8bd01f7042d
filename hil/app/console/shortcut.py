"""A desktop icon that opens the console."""

import os
import plistlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

from hil.base.errors import InputError

NAME = "vent-hil"
_ARGUMENTS = ("-P", "-m", "hil", "console")
# The values go by the environment, so that no path is ever read as PowerShell.
_MAKE_LINK = (
    "[Console]::OutputEncoding = [Text.Encoding]::UTF8; "
    "$path = Join-Path ([Environment]::GetFolderPath('Desktop')) ($env:HIL_NAME + '.lnk'); "
    "$link = (New-Object -ComObject WScript.Shell).CreateShortcut($path); "
    "$link.TargetPath = $env:HIL_TARGET; $link.Arguments = $env:HIL_ARGUMENTS; "
    "$link.WorkingDirectory = $env:HIL_FOLDER; $link.Save(); $path"
)


def make_shortcut(folder: Path, system: str = sys.platform) -> Path:
    """The console that it opens works in `folder`, and so records its runs there."""
    make = {"win32": _for_windows, "darwin": _for_macos}.get(system, _for_linux)
    try:
        return make(folder.absolute())
    except (OSError, subprocess.SubprocessError) as error:
        reason = getattr(error, "stderr", None) or error
        raise InputError(f"The shortcut could not be made: {reason}") from error


def _for_windows(folder: Path) -> Path:
    windowless = Path(sys.executable).with_name("pythonw.exe")
    values = {
        "HIL_NAME": NAME,
        "HIL_TARGET": str(windowless) if windowless.exists() else sys.executable,
        "HIL_ARGUMENTS": " ".join(_ARGUMENTS),
        "HIL_FOLDER": str(folder),
    }
    script = f"$ErrorActionPreference = 'Stop'; {_MAKE_LINK}"
    done = subprocess.run(
        ["powershell", "-NoProfile", "-NonInteractive", "-Command", script],
        env=os.environ | values, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8",
        errors="replace", check=True, timeout=60,
    )  # fmt: skip
    return Path(done.stdout.strip())


def _for_macos(folder: Path) -> Path:
    """A bundle, since a bare script would open a terminal beside the window."""
    bundle = Path.home() / "Desktop" / f"{NAME}.app"
    command = shlex.join([sys.executable, *_ARGUMENTS])
    script = f"#!/bin/sh\ncd {shlex.quote(str(folder))} && exec {command}\n"
    _write_program(bundle / "Contents" / "MacOS" / NAME, script)
    about = {"CFBundleExecutable": NAME, "CFBundleName": NAME, "CFBundlePackageType": "APPL"}
    (bundle / "Contents" / "Info.plist").write_bytes(plistlib.dumps(about | {"LSUIElement": True}))
    return bundle


def _for_linux(folder: Path) -> Path:
    """In the list of applications too, since some desktops show no icons."""
    quoted = re.sub(r'(["`$\\])', r"\\\1", sys.executable).replace("%", "%%")
    fields = {
        "Type": "Application",
        "Name": NAME,
        "Comment": "Ventilator and CPAP bench",
        "Exec": " ".join([f'"{quoted}"', *_ARGUMENTS]),
        "Path": str(folder),
        "Icon": "utilities-system-monitor",
        "Terminal": "false",
        "Categories": "Science;",
    }
    lines = (f"{key}={value}".replace("\\", "\\\\") for key, value in fields.items())
    entry = "\n".join(["[Desktop Entry]", *lines, ""])
    data = Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")
    for place in (data / "applications", _linux_desktop()):
        _write_program(path := place / f"{NAME}.desktop", entry)
    return path


def _linux_desktop() -> Path:
    """Its name is in the user's language."""
    home = Path.home()
    listed = Path(os.environ.get("XDG_CONFIG_HOME") or home / ".config") / "user-dirs.dirs"
    text = listed.read_text(encoding="utf-8") if listed.is_file() else ""
    found = re.search(r'^XDG_DESKTOP_DIR="(.+)"', text, re.MULTILINE)
    return Path(found[1].replace("$HOME", str(home))) if found else home / "Desktop"


def _write_program(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    path.chmod(0o755)
