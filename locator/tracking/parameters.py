"""Every number that tracking takes for granted, with its unit and its reason. Settings are in the site file."""

# Presence. These follow from how readers and tags behave, and were not fitted to a log.
LEAST_SILENCE = 60  # seconds before a tag is lost: longer than a person or a trolley usually shades it
NEWCOMER = 8.0  # hearings, after which a tag still gets twice that silence, since its pace is hardly known
MISSED_TIME = 1.5  # times its longest recent silence, which a tag must exceed to be lost
MISSED_CHANCES = 3.0  # times the most chances that it has lately missed in a row, likewise
GAP_FADING = 0.99  # what each hearing leaves of those two records, so that they last for about 100 hearings
OUTAGE_SHARE = 0.25  # of the least silence: the most that an unusual silence of the whole rack counts for
AWAITED_FOR = 3600  # seconds for which a lost tag's pace is kept, in case it was only slow
OVERDUE = 2.0  # times its pace, after which a tag's silence is reported
BACKOFF = 0.25  # of that silence, between further reports, so that a long silence costs few rows
CONFIRMING = 3  # hearings after which a faint tag counts as present, since one or two may be stray reads
CONFIRMING_SELDOM = 10  # the same, for a tag that misses more chances than this between hearings
LEVEL_MEMORY = 10  # hearings in the running means of a tag's pace and signal
LONGEST_SHADING = 300  # seconds. A tag that was lost for longer, and is then heard a few times, was away and not slow.
ALIKE = 0.8  # the least ratio of two silences that are taken for the same interval of a sleeping tag
SLEEP_MEMORY = 86_400  # seconds over which that interval fades, unless it is seen again
UNKNOWN_PATIENCE = 120  # seconds of silence that lose a tag whose pace an earlier format did not keep
STALE_AFTER = 2  # times the silence that would lose a tag, after which it is stale if no rack has lost it

# Cached levels. A run of equal reads is too long for chance if the tag's level used to vary, and others' still do.
CHANGES = 4  # of its level, before a tag is known to vary
RUN_FACTOR = 30.0  # times its usual run, which chance gives once in e to this power
LEAST_RUN = 120  # seconds
MOST_REPEATS = 0.5  # the share of the reference tags' reads that may be repeats, beyond which levels are too coarse
REPEAT_MEMORY = 200  # reads in that share

# Doors.
DOOR_PERIOD, DOOR_MEMORY = 10, 600  # seconds: a door counts the periods in which it has lately heard a tag
RESTING_PERIODS = 15.0  # of those, which several trips do not reach, and a tag at rest does within minutes
DOOR_DB = 10.0  # a pass is this much louder than a tag's rest, and at most this much fainter than its best antenna

# Two tags with one id.
USUAL_GAINS = 2  # steps of gain either way that a read may need, and still agree with a location
GOOD_MISFIT = 2.0  # a read, up to which it fits its best location
RULED_OUT = 5.0  # log likelihood under the best, at which a read excludes a location
JUMP_DB = 8.0  # from an antenna's recent level, which is more than fading explains
LOUD = 0.7  # log likelihood a read, which is reached 2 dB under the antenna's mean for reference tags
JUMP_MEMORY, MOST_JUMPS = 100.0, 15.0  # rounds, and jumps in them: nothing is carried to and fro every seven rounds

# The place filter. Its unit of time is the round: as many reads as there are antennas that hear the tag. These were
# chosen on real logs, and `python -m benchmarks.conditions` shows what a change to one costs.
SIGNAL_WEIGHT = 0.42  # on the log likelihood of a signal: under 1, since a tag at one spot repeats the same errors
HEARING_WEIGHT = 3.0  # on that of being heard or missed: over 1, since reference tags and assets agree on it best
MOST_EVIDENCE = 5.0  # log likelihood that one instant can set against a location, so that no outlier decides
GAIN_SPREAD = 5.0  # dB, by which makes of tag differ
GAIN_CHANGE = 0.001  # the chance in a round that a tag's gain becomes another, as when it is turned over
UNSEEN_MOVES = 0.001  # the chance in a round of a move that does not show as drift
REST_BONUS = 0.055  # log likelihood a round in favour of staying, times the square root of `resting_memory`
FLAP_ROUNDS = 2.0  # that a change at rest adds to the wait for the next, which quiets a tag on a border
YOUNG = 30.0  # rounds over which the bonus and the caution below grow, so that a poor first answer can be put right
RATE_MEMORY = 200.0  # rounds over which it is learned how readily a tag is heard
RATE_PRIOR = 15.0  # weighted hearings for which a tag is taken to be as readily heard as the reference tags
BURSTS = 1.5  # expected hearings beyond which a silence counts for less and less, since misses come in runs
FAST_MEMORY = 2.5  # reads in the quick mean of a signal, whose distance from the slow one is its drift
NOISE_SHARE = 0.25  # of the signal's variance from one read to the next: a smaller drift is only noise
HANDOVER_DB = 8.0  # a new rack that hears a tag within this of its best rack is a sign of motion, and not its fringe
IDLE_ROUNDS = 30.0  # without a read, after which a rack's antennas are no longer part of a round
FIRST_ANSWER = 2.0  # antennas, or rounds, before a tag arrives

# Doubt. A misfit is minus the log likelihood of one read, and is about 0.5 for a reference tag in its own location.
# `CAUTION` and `WARY` change nothing on the real logs. They hold a still tag that fades slowly between two locations.
RECENT_MEMORY = 2.0  # rounds in a location's recent likelihood and misfit
MISFIT_MEMORY = 20.0  # rounds in a tag's misfit, which is that of whichever location fitted best at the time
USUAL_MISFIT = 1.0  # up to which a tag is like those that the rules were learned from
CAUTION = 4.0  # beyond it, a move needs this much recent likelihood for each unit of misfit, against slow fading
TYPICAL_MISFIT = 0.5  # of a read from a bell of the rule's width
UNKNOWN_MISFIT = 5.0  # is novelty 0.9 at one antenna. Its excess over the typical falls with the root of the antennas.
WARY = 1.5  # times that excess, for a tag that was unknown once and then proved not to have moved
KNOWN_AGAIN = 0.5  # of that excess, under which a place is known again
FORGETTING = 1.0  # a round, in the filter behind the confidence: the full filter grows sure whether right or wrong
LEAST_CONFIDENCE, MOST_CONFIDENCE = 0.4, 0.9  # how often an answer is right when that filter is against it, and for it
