"""Hand out the two files that run inside ParaView: the plugin, and the script that opens a result.

ParaView has its own Python, so neither file is ever imported here.
"""

import os
import shutil
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sensorplace.io.atomic import staged_file

_HERE = Path(__file__).absolute().parent
_NO_COMMAND = "INSTALLED: list[str] = []"
_NO_SCENE = "CHOSEN: dict[str, Any] = {}"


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
    if folder is None:
        folder = _user_folder()
    target = Path(folder).expanduser().absolute() / plugin_path().name
    # Escaped, so that no path can end the block of XML that holds the code.
    literal = ascii(command).replace(">", r"\x3e")
    text = plugin_path().read_text("utf-8").replace(_NO_COMMAND, _NO_COMMAND.replace("[]", literal), 1)
    with staged_file(target, [plugin_path()]) as scratch:
        scratch.write_text(text, "utf-8")
    return target


def write_view(folder: str | os.PathLike[str], scene: Mapping[str, Any] | None = None) -> None:
    """Write view.py, which shows the field.vtu and sensors.vtp beside it. It holds no path.

    Args:
        scene: plain values, by the keys of the script's `SCENE`.
    """
    script = _HERE / "view.py"
    # As a literal in ASCII, a field's name stays text whatever it holds, and in any locale.
    entries = "".join(f"    {key!a}: {value!a},\n" for key, value in (scene or {}).items())
    text = script.read_text("utf-8").replace(_NO_SCENE, _NO_SCENE.replace("{}", f"{{\n{entries}}}"), 1)
    with staged_file(Path(folder) / "view.py", [script]) as scratch:
        scratch.write_text(text, "utf-8")


def _user_folder() -> Path:
    if watched := os.environ.get("PV_PLUGIN_PATH", "").split(os.pathsep)[0]:
        return Path(watched)
    settings = os.environ.get("APPDATA" if sys.platform == "win32" else "XDG_CONFIG_HOME") or "~/.config"
    return Path(settings) / "ParaView" / "Plugins"
