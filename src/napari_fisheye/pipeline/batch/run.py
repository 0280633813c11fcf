"""The one loop over many pictures, for conversions and for tables. A bad file stops nothing."""

import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NamedTuple, TypeVar

from napari_fisheye._utils import threads
from napari_fisheye._utils.progress import Cancelled
from napari_fisheye.io import FileError, Picture
from napari_fisheye.io.listing import NOTHING_THERE
from napari_fisheye.io.runner import Runner
from napari_fisheye.pipeline import unused_flags
from napari_fisheye.pipeline.batch.cameras import SharedCameras
from napari_fisheye.pipeline.conversion import Conversion
from napari_fisheye.pipeline.options import Options
from napari_fisheye.pipeline.report import Remark, Report, as_notes
from napari_fisheye.pipeline.settings import Flags
from napari_fisheye.pipeline.shots import Shot
from napari_fisheye.warp.engines import ban_compiling

Item = TypeVar("Item")
Done = TypeVar("Done")


class Part(NamedTuple):
    """Shots that share a camera, as one picture."""

    shots: Sequence[Shot]
    picture: Picture
    conversion: Conversion


class Batch:
    """The pictures of one job. They share their cameras, and each remark on those is made once."""

    def __init__(
        self, shots: Sequence[Shot], options: Options, flags: Flags, report: Report
    ) -> None:
        self.shots, self.options, self.flags, self.report = shots, options, flags, report
        self.cameras = SharedCameras([shot for shot in shots if not shot.fault], options)
        self._said: set[Hashable] = set()

    @property
    def paths(self) -> list[Path]:
        """Every file that is read."""
        shots = (shot for shot in self.shots if shot.fault != NOTHING_THERE)
        own = [path for shot in shots for path in (shot.picture.paths if shot.picture else shot)]
        return [*own, *self.options.corrections.files()]

    def run(
        self,
        title: str,
        items: Sequence[Item],
        work: Callable[[Item, Runner], Done],
        take: Callable[[Done, Runner], str],
    ) -> None:
        """Do the `work` of several items at once, and `take` what each gives in their order.

        `take` returns the word that counts the item, such as "converted". Until one has succeeded,
        items go one at a time, so that the first can set the rules.
        """
        stopped, shares, lock = threading.Event(), dict[int, float](), threading.Lock()
        pending, finished, has_succeeded = deque[Future[Done]](), 0, False

        def watch(number: int) -> Runner:
            def progress(share: float) -> None:
                if stopped.is_set():
                    raise Cancelled
                with lock:
                    if share > shares.get(number, 0):
                        shares[number] = share
                        show((finished + sum(shares.values())) / len(items))

            return runner.with_progress(progress)

        with (
            ban_compiling(self.options.output.engine == "skimage"),
            _open_runner(self.flags.get("scheduler")) as runner,
            self.report.show_progress(title) as show,
        ):
            at_once = runner.files_at_once or threads.count_cores()
            # Ctrl-C lands on this thread, so files are written on others: a library that was cut
            # short could go on writing.
            pool = ThreadPoolExecutor(at_once)
            try:
                for number in range(len(items)):
                    end = min(number + (2 * at_once if has_succeeded else 1), len(items))
                    for ahead in range(number + len(pending), end):
                        pending.append(pool.submit(work, items[ahead], watch(ahead)))
                    try:
                        word = take(threads.wait_for_result(pending.popleft()), watch(number))
                        has_succeeded = True
                    except FileError as error:
                        word = "failed"
                        # A bad dark frame, for one, fails every file with the same words.
                        if self.is_new(str(error)):
                            self.report.fail(error)
                    self.report.counts[word] += 1
                    watch(number).progress(1.0)
                    with lock:
                        finished += 1
                        del shares[number]
            finally:
                stopped.set()
                pool.shutdown(cancel_futures=True)

    def is_new(self, *key: Hashable) -> bool:
        """True the first time that it is asked about a key."""
        is_new = key not in self._said
        self._said.add(key)
        return is_new

    def tell_once(self, remarks: Iterable[Remark], part: Part, subject: Hashable = None) -> None:
        """Tell those remarks that have not been made of this subject yet."""
        self.report.tell([x for x in remarks if self.is_new(subject, x.text)], part.shots[0][0])

    def describe(self, part: Part, *more_reasons: unused_flags.Unused) -> list[Remark]:
        """Tell how a part was read, and of idle flags. Returns what is new of its camera."""
        shots, picture, conversion = part
        for shot in (shot for shot in shots if shot.note):
            self.report.tell([Remark(shot.note)], shot[0])
        self.report.tell(as_notes(picture.notes), shots[0][0])
        request, origin = self.options.camera, conversion.origin
        is_new_camera = self.is_new(origin, conversion.notes, conversion.source.shape)
        reasons = (
            unused_flags.list_reasons(self.flags, picture, conversion) if is_new_camera else ()
        )
        self.tell_once(unused_flags.describe_unused(self.flags, *reasons, *more_reasons), part)
        is_sought = request.calibrate or request.level or self.report.is_watched
        headline = (
            [Remark(str(origin))] if is_new_camera and conversion.camera and is_sought else []
        )
        # Pictures that are levelled one by one still share their lenses' notes.
        of_notes = None if conversion.camera else shots[0]
        has_twin = conversion.calibration is not None and conversion.calibration.has_twin
        return headline + [
            remark._replace(text=remark.text + "; try --dual" * (has_twin and remark.is_doubt))
            for remark in conversion.remarks
            if (remark.is_doubt or not request.calibrate)
            and self.is_new(origin if remark.is_doubt else of_notes, remark.text)
        ]


def _open_runner(scheduler: str | None) -> AbstractContextManager[Runner]:
    """What makes the frames: this machine, or the cluster at an address."""
    if not scheduler:
        return nullcontext(Runner())
    from napari_fisheye.pipeline.batch.cluster import connect

    return connect(scheduler)
