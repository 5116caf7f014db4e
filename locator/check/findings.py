"""What the check can tell the plant's engineer, and the words for it."""

from collections.abc import Collection
from typing import Any, NamedTuple

from ...schemas.wording import some

# By code. `{}` stands for the first few of the subjects.
_SERIOUS = {
    "no_references": "No reference tag was heard in the rack {}, so nothing can be learned there. Check --references, "
    "and put reference tags in its reach.",
    "answers_once": "Tags answer only once in the rack {}, so next to nothing is learned, and tags that are still "
    "there seem to depart. That is what Gen2 session 2 or 3 with a single target does, or a reader that reports only "
    "new tags. Set the reader to session 0 or 1, or to dual target, and to report every read.",
    "low_accuracy": "Most single observations of assets will be located wrongly: {} of those held out were right. "
    "Make the locations fewer and larger, or add antennas and reference tags.",
    "alike_locations": "These locations cannot be told apart: {}. Give each pair one name, or add an antenna that is "
    "much nearer to one of the two. Check too that their reference tags are where the list says.",
    "clock_jump": "These readers' times span years: {}. If a clock lost its setting, those records are out of their "
    "true order. Give the reader a time server.",
    "clocks_disagree": "Readers that hear the same tags seem to have different clocks: {}. Unless their logs were "
    "taken at different times, give all readers one time server and one time zone.",
}
_MINOR = {
    "unheard_references": "These reference tags are listed but were not heard: {}. Check their spelling, and that an "
    "antenna reaches them.",
    "assets_answer_once": "Most assets were heard only once: {}. If they did not just pass by, check the reader's "
    "session, its report mode and its filters.",
    "slow_tags": "Reference tags are heard only every {interval} or more in the rack {}. A move takes at least that "
    "long to show, and a departure several times as long. If that is too slow, shorten the reader's report interval "
    "or the tags' own.",
    "one_reference_tag": "Only one reference tag was heard at {}. The model learns just that spot, and there is no "
    "telling how assets elsewhere in the location will fare. Spread {enough} or more over each.",
    "few_reference_tags": "There are too few reference tags at {}. With one held out, one is left, so the estimate "
    "there is rough and tends to be low. Spread {enough} or more over each.",
    "few_observations": "There are under {enough} observations of {}, too few to judge. Record for longer. If the "
    "tags stop answering, check the reader's session and report mode.",
    "deaf_antenna": "These antennas add nothing: {}. They hear no reference tag. Put some in their reach.",
    "flat_antenna": "These antennas add nothing: {}. They hear every location alike. Move or turn them toward one "
    "end, or one location.",
    "twin_antennas": "These antennas hear the same as each other, so one of them adds next to nothing: {}. Move them "
    "apart.",
}


class Finding(NamedTuple):
    code: str
    serious: bool  # answers will be wrong or missing until it is put right
    subjects: list[str]  # all the racks, locations, antennas or tags that it is about
    text: str  # what is wrong, and what to change


def finding(code: str, subjects: Collection[str], shown: Collection[str] = (), **values: Any) -> list[Finding]:
    """The finding, or none if there is nothing to show. `shown` stands in where the subjects' names are not enough."""
    text = (_SERIOUS | _MINOR)[code].format(some(list(shown or subjects)), **values)
    return [Finding(code, code in _SERIOUS, list(subjects), text)] if shown or subjects else []
