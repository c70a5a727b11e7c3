"""How often the 95 % interval covers a known saving. Prints the table in docs/evaluate.md."""

import numpy as np

from twosettle.evaluate.scoring.bootstrap import total_interval

TRIALS = 1000
LENGTHS = (7, 28, 180)


def carried_over(rng, days, share):
    values = rng.normal(size=days + 50)
    for day in range(1, len(values)):
        values[day] += share * values[day - 1]
    return values[-days:]


# Each has a true mean of zero.
DAILY_SAVINGS = {
    "independent, normal": lambda rng, days: rng.normal(size=days),
    "heavy tails (Student's t, 3 degrees)": lambda rng, days: rng.standard_t(3, days),
    "correlation 0.3 with the day before": lambda rng, days: carried_over(rng, days, 0.3),
    "correlation 0.7 with the day before": lambda rng, days: carried_over(rng, days, 0.7),
    "skewed (log-normal)": lambda rng, days: rng.lognormal(size=days) - np.exp(0.5),
    "five seeds, luck that differs each day": lambda rng, days: (
        rng.normal(size=days) + rng.normal(size=(5, days))
    ),
    "five seeds, some better throughout": lambda rng, days: (
        rng.normal(size=(5, days)) + rng.normal(size=(5, 1))
    ),
}


def coverage(draw, days):
    rng = np.random.default_rng(0)
    intervals = (total_interval(np.atleast_2d(draw(rng, days))) for _ in range(TRIALS))
    return np.mean([interval.low <= 0 <= interval.high for interval in intervals])


if __name__ == "__main__":
    print("| Daily savings | " + " | ".join(f"{days} days" for days in LENGTHS) + " |")
    print("|---|" + "--:|" * len(LENGTHS))
    for name, draw in DAILY_SAVINGS.items():
        print(f"| {name} | " + " | ".join(f"{100 * coverage(draw, days):.0f} %" for days in LENGTHS) + " |")
