"""How the terms of a large book are laid out, for each path to look up the legs that it picks."""

from dataclasses import dataclass

import numpy as np

from riskmlmc.numerics.arrays import Floats, Values
from riskmlmc.payoffs.batch import Block, LegBatch
from riskmlmc.programs.program import Program, Slots


def _scaled(state: Values, scale: Values, constants: Values) -> Values:
    return (state[0] * scale[0],)


@dataclass(frozen=True, eq=False)
class StoredBlock:
    """How a block's terms follow from a leg's `entries` in the table of legs.

    With no `patterns` the entries are the terms. Otherwise they are the number of a pattern, and
    the scales of those of its terms that are `scaled`.
    """

    dates: int
    entries: int
    patterns: Floats | None = None
    scaled: tuple[int, ...] = ()

    @classmethod
    def of(cls, block: Block) -> tuple["StoredBlock", Floats]:
        """The form of a block, and each leg's entries."""
        (count, dates, _), legs = block.patterns.shape, len(block.pattern_of)
        if count == legs or dates == 1:
            entries = block.terms(slice(None), dates).reshape(legs, -1)
            return cls(dates, entries.shape[1]), entries
        scales = np.empty((legs, 0)) if block.scales is None else block.scales
        scaled = np.flatnonzero((scales != 1).any(axis=0))
        stored = cls(dates, 1 + len(scaled), block.patterns.reshape(count, -1), tuple(scaled))
        return stored, np.column_stack([block.pattern_of, scales[:, scaled]])

    @property
    def width(self) -> int:
        """How many slots a pattern takes."""
        return 0 if self.patterns is None else self.patterns.shape[1]

    def fetched(self, program: Program, entries: Slots, free: Slots) -> Slots:
        """The slots of the terms, by date."""
        if self.patterns is None:
            return entries.reshape(self.dates, -1)
        terms = program.loop(1).look_up(free, entries[:1], self.patterns).reshape(self.dates, -1)
        targets, scales = terms[:, self.scaled].reshape(-1, 1), np.tile(entries[1:], self.dates)
        program.loop(len(targets)).update(_scaled, targets, scales[:, None])
        return terms


def shared_by_all(batches: list[LegBatch]) -> Floats | None:
    """The terms of the last block by date, if every leg has the same."""
    longest = batches[0].blocks[-1].patterns[0]
    lasts = (own.blocks[-1] for own in batches)
    are_alike = all(
        own.scales is None and (own.patterns == longest[: own.patterns.shape[1]]).all()
        for own in lasts
    )
    return longest if are_alike and len(longest) == len(batches[0].dates) else None


def joined_blocks(batches: list[LegBatch], weights: Floats) -> list[Block]:
    """The blocks of all the legs, after a first term that is a leg's weight on its own dates."""
    dates, counts = np.arange(len(batches[0].dates)), list(map(len, batches))
    live = np.array([dates < len(own.dates) for own in batches], np.float64)[..., None]
    blocks = [Block(live, np.repeat(np.arange(len(batches)), counts), weights[:, None])]
    for alike in zip(*(own.blocks for own in batches), strict=True):
        kept = dates[: max(own.patterns.shape[1] for own in alike)]
        patterns = [own.patterns[:, np.minimum(kept, own.patterns.shape[1] - 1)] for own in alike]
        starts = np.cumsum([0, *map(len, patterns[:-1])])
        pattern_of = [own.pattern_of + n for own, n in zip(alike, starts, strict=True)]
        scales = [
            np.ones((count, patterns[0].shape[2])) if own.scales is None else own.scales
            for own, count in zip(alike, counts, strict=True)
        ]
        blocks.append(Block(*map(np.concatenate, (patterns, pattern_of, scales))))
    return blocks
