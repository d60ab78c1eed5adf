"""Hand out the two files that run inside ParaView: the plugin, and the script that opens a result.

ParaView has its own Python, so neither file is ever imported here.
"""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

from sensorplace.io.atomic import staged_file

_HERE = Path(__file__).absolute().parent
_UNSET = "INSTALLED: list[str] = []"


def plugin_path() -> Path:
    """The plugin as it comes with the package. ParaView can load it from there."""
    return _HERE / "SensorPlacement.xml"


def install(folder: str | os.PathLike[str] | None = None) -> Path:
    """Copy the plugin, with this installation's command written into it, and give the copy's path.

    Args:
        folder: by default the first in PV_PLUGIN_PATH, or else `Plugins` among the user's ParaView settings.
    """
    script = shutil.which("sensorplace", path=sysconfig.get_path("scripts"))
    command = [script] if script else [sys.executable, "-m", "sensorplace"]
    target = (_user_folder() if folder is None else Path(folder)).expanduser().absolute() / plugin_path().name
    # Escaped, so that no path can end the block of XML that holds the code.
    text = (
        plugin_path().read_text("utf-8").replace(_UNSET, _UNSET.replace("[]", ascii(command).replace(">", r"\x3e")), 1)
    )
    with staged_file(target, [plugin_path()]) as scratch:
        scratch.write_text(text, "utf-8")
    return target


def write_view(folder: str | os.PathLike[str]) -> None:
    """Write view.py, which shows the field.vtu and sensors.vtp beside it. It holds no name and no path."""
    with staged_file(Path(folder) / "view.py", [_HERE / "view.py"]) as scratch:
        shutil.copyfile(_HERE / "view.py", scratch)


def _user_folder() -> Path:
    if watched := os.environ.get("PV_PLUGIN_PATH", "").split(os.pathsep)[0]:
        return Path(watched)
    settings = os.environ.get("APPDATA" if sys.platform == "win32" else "XDG_CONFIG_HOME") or "~/.config"
    return Path(settings) / "ParaView" / "Plugins"
