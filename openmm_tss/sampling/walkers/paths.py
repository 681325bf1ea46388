"""The frames that continuous trajectories are made of, in bounded space.

Each live walker keeps the frames of its ancestors back to the last one in the source. Of the walkers that
reach the sink a fixed number are kept, drawn in proportion to their weights.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from openmm_tss.arrays import Bools, Floats, Ints, Singles, Snapshot

# The frames of all paths together stay under this, however little ancestry the walkers share.
MAX_FRAME_BYTES = 2**29
_FEWEST_FRAMES, _MOST_FRAMES = 20, 20_000


class Frame(NamedTuple):
    segment: int
    """The one that ends here. Source state s has the number -1 - s."""
    coordinates: Singles
    before: "Frame | None"
    depth: int

    def path(self) -> list["Frame"]:
        return list(self.backwards())[::-1]

    def backwards(self) -> Iterator["Frame"]:
        frame: Frame | None = self
        while frame is not None:
            yield frame
            frame = frame.before


class Transition(NamedTuple):
    lot: float
    """Those with the lowest are kept."""
    weight: float
    end: Frame


class Paths:
    def __init__(self, most_transitions: int, walkers: int, frame_bytes: int) -> None:
        self._most = most_transitions
        affordable = MAX_FRAME_BYTES // (frame_bytes * (walkers + most_transitions))
        self._longest = min(max(affordable, _FEWEST_FRAMES), _MOST_FRAMES)
        self.tips: dict[int, Frame] = {}
        self.transitions: list[Transition] = []

    def start_at(self, sources: Singles) -> None:
        self.tips |= {-1 - index: Frame(-1 - index, frame, None, 1) for index, frame in enumerate(sources)}

    def extend(self, ids: Ints, parents: Ints, frames: Singles, in_source: Bools) -> None:
        for segment, parent, frame, is_home in zip(
            ids.tolist(), parents.tolist(), frames, in_source.tolist(), strict=True
        ):
            before = None if is_home else self.tips[parent]
            if before and before.depth >= self._longest:
                before = _shortened(before, self._longest // 2)
            self.tips[segment] = Frame(segment, frame.copy(), before, before.depth + 1 if before else 1)

    def offer(self, ids: Ints, weights: Floats, rng: np.random.Generator) -> None:
        """Arrivals enter a weighted draw without replacement, over all arrivals so far."""
        lots = np.log(rng.standard_exponential(len(ids))) - np.log(weights)
        offered = map(Transition, lots.tolist(), weights.tolist(), (self.tips[each] for each in ids.tolist()))
        self.transitions = sorted([*self.transitions, *offered], key=lambda each: each.lot)[: self._most]

    def keep(self, ids: Ints) -> None:
        wanted = set(ids.tolist())
        self.tips = {segment: tip for segment, tip in self.tips.items() if segment < 0 or segment in wanted}

    def save(self) -> Snapshot:
        ends = [*self.tips.values(), *(each.end for each in self.transitions)]
        rows: dict[int, int] = {}
        frames: list[Frame] = []
        for end in ends:
            new = []
            for frame in end.backwards():
                if id(frame) in rows:
                    break
                new.append(frame)
            for frame in reversed(new):
                rows[id(frame)] = len(frames)
                frames.append(frame)
        return {
            "segments": np.array([frame.segment for frame in frames], np.int64),
            "coordinates": np.array([frame.coordinates for frame in frames], np.float32),
            "before": np.array(
                [rows[id(frame.before)] if frame.before else -1 for frame in frames], np.int64
            ),
            "ends": np.array([rows[id(end)] for end in ends], np.int64),
            "draw": np.array([(each.lot, each.weight) for each in self.transitions]).reshape(-1, 2),
        }

    def restore(self, snapshot: Snapshot) -> None:
        frames: list[Frame] = []
        for segment, coordinates, row in zip(
            snapshot["segments"].tolist(), snapshot["coordinates"], snapshot["before"].tolist(), strict=True
        ):
            before = frames[row] if row >= 0 else None
            frames.append(Frame(segment, coordinates.copy(), before, before.depth + 1 if before else 1))
        ends, tips = [frames[row] for row in snapshot["ends"]], len(snapshot["ends"]) - len(snapshot["draw"])
        self.tips = {end.segment: end for end in ends[:tips]}
        self.transitions = [
            Transition(lot, weight, end)
            for (lot, weight), end in zip(snapshot["draw"].tolist(), ends[tips:], strict=True)
        ]


def _shortened(end: Frame, length: int) -> Frame | None:
    before = None
    for depth, frame in enumerate(end.path()[-length:], 1):
        before = frame._replace(before=before, depth=depth)
    return before
