"""The answer, in a sentence or two: who saved most, how much, and whether that is more than luck."""

import math
from collections.abc import Collection, Sequence

from twosettle.evaluate.report.tables import span, ties_in
from twosettle.evaluate.scoring.bootstrap import LEAST_DAYS, Interval
from twosettle.evaluate.scoring.claims import paper_claims
from twosettle.evaluate.scoring.findings import Findings
from twosettle.evaluate.scoring.gains import sweep_gains
from twosettle.evaluate.scoring.overall import daily_scores, overall_scores, tied_pairs
from twosettle.evaluate.scoring.setup import EpisodeRecord

_CLAIMS = {
    ("case 1", "case 2"): "scenarios beat persistence",
    ("case 1", "case 3"): "pooling beats trading alone",
    ("case 3", "case 2"): "scenarios beat persistence even without pooling",
}
_VERDICTS = {"holds": "holds here", "reversed": "is reversed here", "not shown": "is not shown here"}
_TOO_FEW_DAYS = f"It takes {LEAST_DAYS} days to tell whether that is more than luck."


def verdicts(results: Findings) -> list[str]:
    setup = results.setup
    if results.summary.empty:
        return ["No agent finished."]
    if setup.command == "paper":
        return [_of_the_claims(results, episode) for episode in setup.episodes]
    if setup.command == "sweep":
        return [_of_a_sweep(results)]
    if setup.overall:
        return [
            _of_the_overall_score(results, rules)
            for rules in dict.fromkeys(one.rules for one in setup.episodes)
        ]
    where = f"In the episode {setup.episode().name}: " if len(setup.episodes) > 1 else ""
    return [where + of_an_episode(results, setup.episode())]


def of_an_episode(results: Findings, episode: EpisodeRecord) -> str:
    ranking = results.ranking(episode.name)
    if ranking.empty:
        return "No agent finished."
    real = _without_oracles(results, list(ranking["agent"]))
    best = ranking.set_index("agent").to_dict("index")[real[0]]
    period = f"{episode.days} days" if episode.days > 1 else "one day"
    if round(best["saving"], 2) <= 0:
        nobody = "No agent that finished" if results.failures else "No agent"
        return f"{nobody} saved anything against doing nothing, over {period}."
    share = (
        ""
        if math.isnan(best["score"])
        else f", which is {100 * best['score']:.0f} % of what perfect foresight saves"
    )
    saved = "saved most:" if len(real) > 1 else "saved"
    interval = Interval(best["saving"], best["saving_low"], best["saving_high"])
    luck = _luck(interval, real, ties_in(results, episode.name))
    return f"{real[0]} {saved} {money(best['saving'])} {episode.currency} in {period}{share}. {luck}"


def claim_sentences(results: Findings, episode: EpisodeRecord) -> list[str]:
    claims, sentences = paper_claims(results), []
    for claim in claims[claims["episode"] == episode.name].to_dict("records"):
        saving, low, high = claim["saving"], claim["saving_low"], claim["saving_high"]
        verdict = (
            f"cannot be judged on under {LEAST_DAYS} days" if math.isnan(low) else _VERDICTS[claim["verdict"]]
        )
        share = "" if math.isnan(claim["percent"]) else f" ({abs(claim['percent']):.1f} %)"
        direction, interval = ("less", span(low, high)) if saving >= 0 else ("more", span(-high, -low))
        here = f"it costs {money(abs(saving))} {episode.currency}{share} {direction}"
        if round(saving, 2) == 0:
            here = "the two cost the same"
        elif not math.isnan(low):
            luck = "could be luck" if claim["verdict"] == "not shown" else "is more than luck"
            here += f", which {luck} ({interval})"
        sentences.append(
            f"The claim that {_CLAIMS[claim['agent'], claim['other']]} {verdict}. In the paper, "
            f"{claim['agent']} costs {claim['paper_percent']:.1f} % less than {claim['other']}. Here {here}."
        )
    return sentences


def money(amount: float) -> str:
    return f"{amount:z,.0f}" if abs(amount) >= 1000 else f"{amount:z,.2f}"


def _luck(best: Interval, ranked: Sequence[str], ties: Collection[tuple[str, str]]) -> str:
    leader, *others = ranked
    if math.isnan(best.low):
        return _TOO_FEW_DAYS
    if best.includes_zero:
        return "That could be luck: its 95 % interval includes zero."
    if tied := [other for other in others if (leader, other) in ties]:
        return f"That is more than luck, but its lead over {_listed(tied)} could be luck."
    return "That is more than luck" + (f", and so is its lead over {others[0]}." if others else ".")


def _of_the_overall_score(results: Findings, rules: str) -> str:
    overall = overall_scores(results)
    rows = overall[overall["rules"] == rules].set_index("agent").to_dict("index")
    if not rows:
        return f"Under {rules} rules, no agent finished every episode."
    real = _without_oracles(results, list(map(str, rows)))
    best = rows[real[0]]
    luck = _luck(
        Interval(best["score"], best["score_low"], best["score_high"]),
        real,
        tied_pairs(daily_scores(results)[rules]),
    )
    lead = f"{real[0]} leads with a score of {best['score']:z.3f} over {best['days']} days"
    return f"Under {rules} rules, {lead}. {luck}"


def _of_the_claims(results: Findings, episode: EpisodeRecord) -> str:
    claims = paper_claims(results)
    claims = claims[claims["episode"] == episode.name]
    start = f"Under {episode.name} rules,"
    if claims["saving_low"].isna().all():
        return f"{start} the paper's claims cannot be judged: that takes {LEAST_DAYS} days and two cases."
    by_verdict = {
        verdict: [_CLAIMS[pair] for pair in zip(own["agent"], own["other"], strict=True)]
        for verdict, own in claims.groupby("verdict")
    }
    held = (
        f"it holds that {_listed(by_verdict['holds'])}"
        if "holds" in by_verdict
        else "none of the paper's claims is shown"
    )
    wrong = f", and it is reversed that {_listed(by_verdict['reversed'])}" if "reversed" in by_verdict else ""
    return f"{start} {held}{wrong}."


def _of_a_sweep(results: Findings) -> str:
    gains, first = sweep_gains(results), results.setup.episode()
    gains = gains[gains["agent"].isin(_without_oracles(results, list(gains["agent"])))]
    best, *others = gains.sort_values("cost", kind="stable").to_dict("records")
    cheapest = f"{best['agent']} costs least with {best['episode']}"
    # Gains are over the first combination. If that is the best, they tell how far behind the second best is.
    won_by_first = best["episode"] == first.name
    row = next((row for row in others if row["agent"] == best["agent"]), best) if won_by_first else best
    if row["episode"] == first.name or math.isnan(row["gain"]):
        return f"{cheapest}, where it saves {money(best['saving'])} {first.currency} against doing nothing."
    rival = row["episode"] if won_by_first else first.name
    if round(row["gain"], 2) == 0:
        return f"{best['agent']} costs the same with {best['episode']} as with {rival}."
    gain = Interval(row["gain"], row["gain_low"], row["gain_high"])
    return (
        f"{cheapest}: {money(abs(gain.total))} {first.currency} less than with {rival}, which at this rate "
        f"is {money(abs(row['gain_per_home_year']))} {first.currency} a year for each home. "
        f"{_luck(gain, [best['agent']], ())}"
    )


def _without_oracles(results: Findings, ranked: list[str]) -> list[str]:
    """Unless there is nobody else."""
    return [name for name in ranked if name not in results.setup.oracles] or ranked


def _listed(names: Sequence[str]) -> str:
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last
