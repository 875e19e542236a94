"""The search that the fit_*.py scripts share."""

from contextlib import ExitStack
from unittest.mock import patch

from common import TINY, some

#: A change must gain this much, as a share of the score, so that constants stay round and stable.
LEAST_GAIN = 2e-4


def climb(score, start, factors=(1.4, 1.15), least_gain=LEAST_GAIN):
    """Multiply and divide one constant at a time by each factor, for as long as `score` rises.

    `start` is a dict of numbers, and `score` takes such a dict. The best one is printed and
    returned.
    """
    best = dict(start)
    highest = score(start)
    print(f"The present constants score {highest:.4f}.", flush=True)
    for factor in some(factors):
        for name in some(start):
            for step in factor, 1 / factor:
                before = best
                while True:
                    trial = {**best, name: float(f"{best[name] * step:.2g}")}
                    reached = score(trial)
                    if not reached > highest + least_gain * abs(highest):
                        break
                    best = trial
                    highest = reached
                    print(f"{name} = {best[name]:g} scores {highest:.4f}.", flush=True)
                    if TINY:
                        break
                if best is not before:
                    break
    print("\n| constant | present | fitted |\n|---|---|---|")
    for name, value in start.items():
        print(f"| {name} | {value:g} | {best[name]:g} |")
    return best


def climb_in_modules(score, names, **options):
    """`climb` on constants that the package's modules hold; `names` lists them by module."""
    homes = {name: module for module in names for name in names[module]}

    def score_with(constants):
        with ExitStack() as changes:
            for name, value in constants.items():
                changes.enter_context(patch.object(homes[name], name, value))
            return score()

    return climb(score_with, {name: getattr(homes[name], name) for name in homes}, **options)
