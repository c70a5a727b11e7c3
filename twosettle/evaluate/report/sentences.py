"""What a reader must be told beside the tables."""

import math
from datetime import timedelta

from twosettle.evaluate.report.tables import figure, span
from twosettle.evaluate.scoring.bootstrap import LEAST_DAYS
from twosettle.evaluate.scoring.claims import paper_claims
from twosettle.evaluate.scoring.findings import Findings
from twosettle.evaluate.scoring.setup import EpisodeRecord, Setup

FEW_DAYS = 14
LEGEND = (
    "Saving is idle's cost less the agent's, and score is its share of what perfect foresight saves. "
    "Tied agents cannot be told apart: the 95 % interval of their difference includes zero. "
    "Daily CVaR is the mean cost of the worst 5 % of days."
)
_VERDICTS = {"holds": "holds here", "reversed": "is reversed here", "not shown": "is not shown here"}


def heading(setup: Setup, episode: EpisodeRecord) -> str:
    """Empty where there is nothing to tell episodes from."""
    headings = {"paper": f"Under {episode.name} rules", "benchmark": f"Episode {episode.name}"}
    return headings.get(setup.command, "")


def conditions(episode: EpisodeRecord) -> str:
    first = episode.start.date()
    homes = _counted(len(episode.homes), "home")
    if episode.has_own_batteries:
        homes += f" with {sum(episode.battery_kwh or ()):,g} kWh of batteries"
    if episode.alone:
        homes += ", each trading alone"
    steps = "" if episode.step_minutes == 60 else f", in steps of {episode.step_minutes} minutes"
    return (
        f"{episode.data}, {homes}, {episode.rules} rules, {_counted(episode.days, 'day')} "
        f"from {first} to {first + timedelta(days=episode.days - 1)}{steps}. Money is in {episode.currency}."
    )


def seeds_remark(setup: Setup) -> str:
    random = [agent.name for agent in setup.agents if agent.uses_seed]
    if not random:
        return ""
    names, seeds = f"Random agents ({', '.join(random)})", ", ".join(map(str, setup.seeds))
    if len(setup.seeds) > 1:
        return f"{names} show the mean over the seeds {seeds}."
    cure = "List more seeds in the suite" if setup.command == "benchmark" else "Use --seeds 5"
    return f"{names} ran only with seed {seeds}, and another may rank them otherwise. {cure} to see."


def cautions(results: Findings, episode: EpisodeRecord) -> list[str]:
    ranking = results.ranking(episode.name)
    remarks = [
        f"{row['agent']} took a safe action after {_counted(row['failed_solves'], 'failed solve')}."
        for row in ranking.to_dict("records")
        if row["failed_solves"]
    ]
    if ranking["saving_low"].isna().any():
        remarks.append(f"Under {LEAST_DAYS} days give no interval, and no verdict on which agents differ.")
    elif episode.days < FEW_DAYS:
        remarks.append(f"Intervals from only {episode.days} days are rough.")
    if ranking["score"].isna().any():
        known = ranking["bound"].notna().all()
        remarks.append(f"There is no score, as {'nothing could be saved' if known else 'the bound failed'}.")
    return remarks


def claim_sentences(results: Findings, episode: EpisodeRecord) -> list[str]:
    claims, sentences = paper_claims(results), []
    claims = claims[claims["episode"] == episode.name]
    for claim in claims.to_dict("records"):
        saving, low, high = claim["saving"], claim["saving_low"], claim["saving_high"]
        share = "" if math.isnan(claim["percent"]) else f" ({abs(claim['percent']):.1f} %)"
        direction, interval = ("less", span(low, high)) if saving >= 0 else ("more", span(-high, -low))
        verdict, evidence = _VERDICTS[claim["verdict"]], f", with a 95 % interval of {interval}"
        if math.isnan(low):
            verdict, evidence = f"cannot be judged on under {LEAST_DAYS} days", ""
        sentences.append(
            f"The claim that {claim['agent']} costs less than {claim['other']} (by "
            f"{claim['paper_percent']:.1f} % in the paper) {verdict}: it costs "
            f"{figure(abs(saving))} {episode.currency}{share} {direction}{evidence}."
        )
    if (claims["percent"].isna() & claims["saving_low"].notna()).any():
        sentences.append("No percentage is given where a cost may be zero or below, since it would mislead.")
    return sentences


def rule_values(episode: EpisodeRecord) -> str:
    """With the batteries that really ran."""
    values = {
        key: str(value).lower() if isinstance(value, bool) else f"{value:g}"
        for key, value in episode.rule_values.items()
        if key != "battery_kwh" or not episode.has_own_batteries
    }
    text = ", ".join(f"{key} = {value}" for key, value in values.items())
    if episode.battery_kwh and episode.has_own_batteries:
        least, most = min(episode.battery_kwh), max(episode.battery_kwh)
        each = f"{most:g}" if least == most else f"{least:g} to {most:g}"
        text += f". The dataset sets capacities: {each} kWh a home, {sum(episode.battery_kwh):,g} kWh in all."
    return text


def data_notes(setup: Setup) -> list[str]:
    notes = ((episode.data, note) for episode in setup.episodes for note in episode.notes)
    several = len({episode.data for episode in setup.episodes}) > 1
    return list(dict.fromkeys(f"{data}: {note}" if several else note for data, note in notes))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
