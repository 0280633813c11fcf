"""Usage: scripts/headless -m benchmarks [SECTION...]"""

import sys
import tempfile
import time
import traceback
from importlib import import_module
from pathlib import Path

from napari_fisheye._utils.threads import count_cores

# Each section is the function of that name in a module, which is imported only when it is needed.
MODULES = {
    "frames": ("peers", "lenses", "growth", "rig", "detection"),
    "calibration": ("methods",),
    "edges": ("edges",),
    "uncertainty": ("hidden_evidence",),
    "views": ("area", "cubemap"),
    "photogrammetry": ("ring", "reconstruction"),
    "corrections": ("corrections",),
    "files": ("command", "batch", "memory"),
    "video": ("video",),
    "real_size": ("real_video", "real_photos"),
    "scaling": ("cliffs",),
    "seam": ("seam",),
    "sky_mask": ("sky_mask",),
    "series": ("series",),
    "viewer": ("preview", "look_around", "stack"),
}
SECTIONS = {section: module for module, sections in MODULES.items() for section in sections}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"unknown: {', '.join(unknown)}; the sections are {', '.join(SECTIONS)}")
    print(f"{count_cores()} cores")
    failed = []
    for name in names or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        start = time.perf_counter()
        try:
            with tempfile.TemporaryDirectory() as folder:
                getattr(import_module(f"benchmarks.{SECTIONS[name]}"), name)(Path(folder))
        except Exception:  # the other sections are still worth running
            traceback.print_exc()
            failed.append(name)
        print(f"This section took {time.perf_counter() - start:.0f} s.")
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main(sys.argv[1:])
