"""Where the configuration files that come with the package are."""

from __future__ import annotations

from pathlib import Path

import stampc_core


def config_dir() -> Path:
    """Return the `config` folder: beside the code once installed, or else the checkout's."""
    package = Path(stampc_core.__file__).resolve().parent
    installed = package / "config"
    return installed if installed.is_dir() else package.parents[1] / "config"
