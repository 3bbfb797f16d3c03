"""The numbers of the random streams, and the microsimulation's limits."""

# SplitMix64 (Steele, Lea and Flood, 2014).
GAMMA = 0x9E3779B97F4A7C15
MIX_1 = 0xBF58476D1CE4E5B9
MIX_2 = 0x94D049BB133111EB

# Streams of random numbers: one for each kind of decision, so that none disturbs another.
MOVE = 0
COHORT_SIZE = 1
CLOCK = 2
MEMORY = 3
PROFILE = 4
SAMPLE = 5
ARRIVAL = 6
MOMENT = 7  # at which a rule that covers only part of a step is read
FRAILTY = 16  # plus the frailty's number
COVERAGE = 32  # plus the rule's number
LOTTERY = 48  # plus the rule's number
WITHIN_STEP = 64  # plus 2j for the time of move j of an exact step, and 2j + 1 for the move after it
OFFER = 2**20  # plus MOST_RULES × the moves already made in an exact step, plus the rule's number
PATH = 2**21  # plus the tick; see `paths`
PATH_TIME = 2**22  # the same

MOST_FRAILTIES = 8
MOST_RULES = 16
MOST_MOVES = 1000  # of one person in one step
ENDLESS = (
    f"Someone moves more than {MOST_MOVES:,} times within one step. Look for two rates that are enormous, or "
    "two offers that everyone takes, which send people back and forth, and lower one."
)
OLDEST = 130
LONGEST_CLOCK = 1200  # months that a person can have spent in a state before the run

LEAVE_ALONE, DROP_GONE, RENEW_BOUNDS = range(3)  # how much a kernel tidies each block before it steps
BLOCK = 4096  # people; a block's arrays fit the first-level cache
WORD = 64  # people scanned at once
RANKS = 65536  # bounds, frailty ranks and times within a step are 16-bit fractions of 1
