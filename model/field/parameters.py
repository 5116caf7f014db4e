"""Every number that positions take for granted, with its unit and its reason.

Lengths are in spacings of the reference tags, so that no unit matters. Those marked * were chosen on real logs, and
`python -m benchmarks.positions` shows what a change to one costs.
"""

# The cells. A change to these makes stored fields and tracks start afresh.
CELLS = 256  # about this many cover a small layout, for a fine answer at little cost. A large one has one to a spacing.
FINEST = 4  # cells to a spacing at most: finer ones would only repeat their neighbours
MARGIN = 0.75  # * spacings beyond the outermost spots. Without it, a tag at the edge would be drawn inwards.

# The fields.
REFITTED_EVERY = 30  # seconds, which is about as fast as the anchored rules change
REFITTED_AT_GROWTH = 1.5  # or sooner, when this many times as much has been learned
LEAST_HEARING = 0.01  # the share heard under which an antenna is taken to have lost a spot
BANDWIDTH = 0.6  # * spacings, over which what is peculiar to one spot holds for the cells around it
IN_REACH = 0.04  # the nearness of one spot at 1.5 spacings: a cell nearer to those that are heard is in reach
TREND_NEARNESS = 0.05  # path loss alone counts for as much as a spot that is this near
BEYOND_DB = 3.0  # under the weakest spot, which is what an antenna expects of a cell out of its reach
SOURCES = 12  # points along each side of the area in which an antenna is sought
HEIGHT = 1.5  # spacings from the floor to an antenna
SLOPE = -5.0  # dB for each unit of the log of the squared distance: a path-loss exponent of 2.3, usual indoors
SLOPE_WEIGHT = 2.5  # that slope counts for about as much as a few spots
FIELD_ERROR = 16.0  # dB squared, between a field and a spot's steady signal, until there are spots enough to tell
PRIOR_SPOTS = 4  # that this error counts for
LASTING = 0.4  # * of the noise, which is added to that error: fading lasts for seconds, so smoothing leaves some

# A tag's smoothed signals.
MOST_TRACES = 16  # a tag's loudest antennas; the others add little but cost as much
AT_REST = 0.2  # * dB squared a second, by which a still tag's signal wanders
ON_THE_MOVE = 2.0  # * the same for each unit by which its surprises exceed those of a still tag
LONGEST_STEP = 3.0  # * seconds that a silence counts for at most, so that a slow tag is smoothed over several reads
LEAN_SHARE = 0.3  # of each read in the running mean of those surprises
CALM = 1.5  # times the variance that chance gives that mean, up to which a tag is at rest
FIRST_GAP, GAP_FADING, GAPS = 8.0, 0.8, 4.0  # seconds and shares: a trace is out of date after 4 of its usual silences
ABANDONED = 60.0  # seconds, after which an out-of-date trace is dropped

# The estimate.
GAIN_VARIANCE = 9.0  # * dB squared, by which an asset's tag may be louder or quieter than the reference tags
FREEDOM = 8.0  # * of the Student's t likelihood: the worse the best cell fits, the wider the belief
RADIUS = 1.5  # * times the expected error, which on real logs holds the truth about 9 times in 10
