"""Every constant of counted work, each with its unit and reason.

Without a time limit these bound a search, so that it repeats exactly on any machine. Those marked
"at effort 1" are scaled by a method's `effort`. An operation is one arithmetic step of a model.
"""

# Rounding by labels. The unit is one step of the compiled pass.

# At effort 1, to find and prove the least deviation: a few seconds.
LABEL_SEARCH_WORK = 1.5e9
# At effort 1, to choose among equal deviations. Effort above the cap buys nothing there.
LABEL_TIE_WORK, MOST_LABEL_TIE_EFFORT = 2e8, 5.0
# Done even when the time is up, so that there is a schedule to return.
LABEL_GRACE_WORK = 3e7
# On a grid with no common tick the last digits are a subset-sum problem. They get this much.
LABEL_WORK_BEFORE_GAP = 2e8
# What a pass costs: to start, for each interval, mode and label, and for each range of on-times.
LABEL_WORK_PER_PASS, LABEL_WORK_PER_STEP, LABEL_WORK_PER_RANGE = 1e5, 400, 3
# The clock is read this often, and only between intervals, so one of those must not take long.
LABEL_WORK_BETWEEN_CHECKS, MOST_LABEL_WORK_PER_INTERVAL = 1e7, 300_000_000
# To name the rules that conflict, and what is spent on that even when the time is up.
CONFLICT_WORK, CONFLICT_GRACE_WORK = 3e9, 5e8
# The effort of a label search that only gives another back end its start and a bound.
OPENING_EFFORT = 0.1
# The effort of a rounding that only gives the default's searches a start.
START_EFFORT = 0.2
# The share by which it may miss the least deviation where a search by simulation follows.
START_GAP = 0.2
# The effort of `round_schedule`, where rounding is the whole task and not one step of three.
ROUND_SCHEDULE_EFFORT = 5.0

# Rounding by other back ends.

# Nodes times binaries at effort 1, as a node's work grows with the problem; and the fewest nodes.
ROUNDING_MILP_WORK, FEWEST_ROUNDING_NODES = 3e4, 5
# Iterations at effort 1, and the most that pycombina's counter holds.
PYCOMBINA_ITERATIONS, MOST_PYCOMBINA_ITERATIONS = 5e6, 2e9
# Binaries at effort 1 for a MILP to follow. On more, it takes seconds at its root and seldom
# improves a schedule that keeps the rows.
MILP_BINARIES = 50
# Steps of the compiled pass at effort 1 to negotiate common rows, which usually hold long before.
# A large problem gets at least so much for each interval and mode, which is some sweeps.
NEGOTIATION_WORK, NEGOTIATION_WORK_PER_MODE = 5e8, 1e5

# Searches forward in time. The unit is one operation.

# What it costs to sort and merge one candidate, beside advancing it.
CANDIDATE_OVERHEAD = 100
# From this many candidates on, NumPy advances them faster than CasADi. A larger model is not handed
# to NumPy, as reading its graph takes as long as some thousand steps.
POINTS_TO_VECTORISE, MOST_VECTORISED_OPERATIONS = 200, 20_000
# For each interval and mode at effort 1: on the MIQP, which only proposes, and on the true model.
MIQP_FORWARD_WORK, TRUE_FORWARD_WORK = 2e5, 1e6
# Intervals times modes past which a search gets no more work, and so a narrower beam.
MOST_FORWARD_CHOICES = 1200
# For each interval at effort 1, to propose schedules that then cost an NLP each.
PROPOSAL_WORK = 3e6
# Above this many joint modes, groups are searched a few at a time; and all at once only if that
# beam can be this wide.
FEW_MODES, JOINT_WIDTH = 32, 20
# The most joint modes of such a block, in turn; the least and most width of its beam; and what a
# beam costs for each interval, whatever its width.
BLOCK_MODES, BLOCK_WIDTHS, BEAM_OVERHEAD = (4, 8, 16), (16, 400), 1e5
# For a proof by enumeration at effort 1: beside a plan, and as the last way to find one.
CHEAP_PROOF_WORK, LAST_RESORT_PROOF_WORK = 1e8, 4e9
# For a proof that spares the forward search, and so may take that one's work too.
EARLY_PROOF_WORK = 2e8
# A plan within this share of the best cost prunes that enumeration about as well as the best does.
NEAR_BEST = 0.02
# To confirm with the adaptive integrator that there is no plan: some thousand steps of it.
CONFIRMATION_WORK = 1e10
# For `Exact` with no limit: some tens of seconds.
EXACT_PROOF_WORK = 2e10

# The MIQP of Gauss-Newton.

# Multiplications in the dense blocks of one linearisation, past which the default makes none;
# and the same for columns, whose block in the QP's Hessian is dense.
LINEARISATION_WORK, LINEARISED_COLUMNS = 1e10, 500
# Nonzeros of all the QPs of the native tree at effort 1, as a QP's time grows with them.
MIQP_NONZEROS = 3e6
# Nodes at effort 1 for a tree whose QPs are not counted: HiGHS, SCIP, and a plain MINLP's.
MIQP_NODES = 2000
# QPs in a row that may fail to improve a schedule by moves, and nodes for one window of time.
FRUITLESS_MOVES, WINDOW_NODES = 8, 12

# Linear and convex quadratic problems.

# Nonzeros of all rounds of bound propagation, each of which carries a bound some intervals on.
BOUND_PROPAGATION_NONZEROS = 3e5
# Solves of one problem, each after more kinks have got a binary or more big-M constants a bound.
KINK_ROUNDS = 4
# Nodes times nonzeros of the tree at effort 1, and the least and most nodes: some seconds.
MILP_NONZEROS, MILP_NODE_RANGE = 6e6, (100, 5000)
# Nodes of a first try, and those after which a gap of 5e-4 is not worth closing.
BRIEF_NODES, NODES_BEFORE_SETTLING = 50, 300
# A MIQP with this few binaries opens with the native tree, for these nonzeros of QPs at effort 1.
# Its thousand small QPs take as long as one MILP of an outer approximation.
FEW_BINARIES, SMALL_TREE_NONZEROS = 64, 2e7
# Parts of the schedule that are set free at effort 1, the least binaries of one, and its nodes.
PARTS, FREED_BINARIES, PART_NODES = 14, 120, 100

# Nodes at effort 1 of all the MILPs that approximate a convex problem from outside. With squares
# on the states a node takes far longer, and a local search gains more.
CONVEX_NODES, TRACKING_NODES = 1500, 100

# The default method.

# MIQPs at the best plan so far, and schedules re-solved from each MIQP. Later ones rarely gain.
RELINEARISATIONS, RESOLVED_CANDIDATES = 3, 3
# For moves that cost an NLP each, at effort 1: variables in all those NLPs, and moves.
MOVE_VARIABLES, MOST_MOVES = 6e4, 30
# Variables from which an NLP takes about a second, so that the steps around it economise.
COSTLY_VARIABLES = 3000
# Nonzeros from which a QP takes as long.
COSTLY_NONZEROS = 200_000
# Columns of a schedule from which a round of search on the MIQP takes as long.
MANY_COLUMNS = 150
# On a large problem, a round that gains less than this share of the cost is the last of its kind.
WORTHWHILE_GAIN = 5e-4
# Further MIQPs at effort 1, each with the schedules tried so far cut off, if the NLP is small.
CUT_ROUNDS = 6
# Relaxed solves with the hard limits drawn in further, until the rounded schedule keeps them.
BACK_OFF_ROUNDS = 6
# Iterations of a relaxed solve that put its optimum in doubt. A beam then searches without it, with
# this many operations at effort 1 and at most this width.
HARD_RELAXATION, UNGUIDED_WORK, UNGUIDED_WIDTH = 60, 1e9, 300
# Operations of a stiff model times the explicit steps that such a beam may take in one interval.
MOST_EXPLICIT_OPERATIONS = 12_000
# For relaxed solves from other starts, at effort 1: variables in all those NLPs, and NLPs.
RESTART_VARIABLES, MOST_RESTARTS = 2000, 4
# When nothing else has found a plan, the augmented Lagrangian gets this many MILPs at effort 1,
# with this many variables in all.
RESCUE_MILPS, RESCUE_VARIABLES = 200, 1e5

# The mixed-integer back ends.

# Rounds of cuts or heuristics at HiGHS's root that are free. Each further one counts as a node.
FREE_ROOT_ROUNDS = 25
# Solves of one program in other units. Each cause of a retry is met at most once.
MOST_RESCALINGS = 3
# Rows with a wide big-M for which a proof is sought, at one continuous program each.
MOST_WIDE_ROWS = 400

# Other solvers.

# NLPs of `SwitchingTimes` at effort 1. Each drops the arcs that have vanished.
SWITCHING_TIME_NLPS = 40
# Ipopt's iterations in one of them; in a first look at one of many short orders of modes; and as
# many as it costs to build the NLP.
SWITCHING_TIME_ITERATIONS, SKETCH_ITERATIONS, SWITCHING_TIME_OVERHEAD = 500, 60, 20
# Intervals for such a first look, if the dynamics allow so few.
SKETCH_INTERVALS = 32
# Iterations times variables at effort 1, some seconds: for the short orders, for following up the
# best few of them, and again for adding arcs.
ORDER_SEARCH_WORK, ORDERS_FOLLOWED = 1e6, 3
# States past which a variable counts for more, and arcs from which a large NLP is held back.
FEW_STATES, MANY_ARCS = 8, 30
# Once so many short orders have come to the least cost found, no more are tried.
ORDERS_THAT_AGREE = 4
# Iterations of the stagewise interior point. One that needs more leaves the problem to Ipopt.
INTERIOR_POINT_ITERATIONS = 600
# Iterations of an NLP at one cost, after which the best of them will do. Few need over ten.
PLATEAU_ITERATIONS = 20
# Nodes for a step of the augmented Lagrangian, which need only be good; and for its first point.
STEP_NODES, FIRST_POINT_NODES = 50, 50_000
# Its MILP steps between two updates of the multipliers.
STEPS_PER_ROUND = 200
# Rounds of cuts at the root of a hybrid problem, where they converge, and at each later node.
ROOT_CUT_ROUNDS, NODE_CUT_ROUNDS = 60, 2

# CasADi functions that a model calls. The unit is one operation.

# To enter a function, or to take one step of a matrix graph.
CALL_WORK = 10
# For each corner of a lookup table's cell, or each basis function of a spline.
TABLE_WORK = 10
# A callback into Python or a compiled library shows nothing of its inside. This is a short one's.
OPAQUE_CALL_WORK = 30_000
# For a call of an adaptive integrator, apart from the model's own operations.
INTEGRATOR_WORK = 300_000
# The usual iterations of a root finder.
NEWTON_STEPS = 6

# Naming what conflicts when there is no plan.

# Feasibility tests at most, and their nonzeros in all; a MILP's count this many times.
DIAGNOSIS_TESTS, DIAGNOSIS_NONZEROS, DIAGNOSIS_MILP_FACTOR = 120, 3e6, 10
# Nodes for one test. A conflict that needs more is not worth its wait in an error message.
DIAGNOSIS_NODES = 200

# Outer approximation.

# Nodes that a MILP is charged at least, for its root, where cuts and heuristics take most time.
ROOT_NODES = 50
# LPs that gather tangents before the first MILP. Later ones hardly raise the bound.
TANGENT_ROUNDS = 12
# Points of one MILP that are completed. The others are its early, poor ones.
COMPLETED_POINTS = 3
# Nodes of the first MILP, whose tangents are too few for a long search to pay. Each later MILP may
# take this many times the nodes of the last that was cut short.
FIRST_NODES, NODE_GROWTH = 100, 4
# Splits of relaxed terms in one round, and in all. Each adds a binary to every later MILP.
SPLITS_PER_ROUND, MOST_SPLITS = 48, 400
# Operations of a graph that is read term by term, at some 10 microseconds each.
MOST_READ_OPERATIONS = 400_000
# Nodes of a MILP in which only some integers are free.
VICINITY_NODES = 200
# Such MILPs with no gain: before worse points are tried, and before the walk returns to the best.
WALK_CALM, WALK_PATIENCE = 10, 60

# The default method for a plain MINLP. A round has twice the work of the one before.

# Rounds without a time limit: once there is a point, and with none yet or a proof in reach.
PLAIN_ROUNDS, MOST_ROUNDS = 3, 6
# With a time limit, rounds in a row that may fail to gain: some thirty times the work so far.
FRUITLESS_ROUNDS = 5
# Operations for each search of the first round at effort 1: some tenths of a second, or in a large
# program this share of the relaxed NLP's.
ROUND_WORK, ROUND_SHARE_OF_RELAXATION = 1e6, 0.3
# In operations: an iteration of Ipopt, a node of HiGHS, and a nonzero in either.
WORK_PER_ITERATION, WORK_PER_NODE, WORK_PER_NONZERO = 2000, 1000, 2
# What it costs to start an NLP, in iterations.
NLP_SETUP_ITERATIONS = 10
# For a convex program in the first round: nodes, their nonzeros, and MILPs near the best point.
ROUND_NODES, ROUND_NODE_NONZEROS, ROUND_VICINITIES = 300, 3e6, 4
# NLPs for a tree in which only some integers are free.
VICINITY_NLPS = 10
# Operations at effort 1: for the tabu search of the first round, and to judge every integer point.
ROUND_TABU_WORK, ENUMERATION_WORK = 1e8, 1e8
# What it costs in operations to pass a number to CasADi or back, and to make a tabu step.
WORK_PER_NUMBER, WORK_PER_STEP = 20, 100_000
# Operations for the neighbours of one step. Past that, slopes choose the few that are judged.
STEP_WORK, FEWEST_JUDGED = 1e6, 3
# Moves of two variables that one step looks at.
PAIRS_PER_STEP = 400
# Terms beyond quadratics for which a MILP is built: at all, and where a tabu search can do the job.
MOST_OUTER_TERMS, MOST_TABU_TERMS = 20_000, 1000
# Nodes for one step on the linearisation, and steps in a row that may fail to gain.
SEQUENTIAL_NODES, FRUITLESS_STEPS = 100, 4
# Rows of a block of the Hessian that is made convex by its eigenvalues, and not by its diagonal.
LARGEST_EIGEN_BLOCK = 200
# Iterations of one small NLP among many. One that needs more is almost always infeasible.
TRIAL_ITERATIONS, SMALL_NLP_OPERATIONS = 300, 1e5
# Operations times variables of a program of integers alone, past which Ipopt gets no Hessian.
MOST_HESSIAN_WORK = 1e6
# Random points tried for a first guess. If none is in the domain, the user must show the way.
GUESS_TRIALS = 300

# The compiled search of an MPC window.

# Windows after the last proof in which a nonlinear problem is still tried. One disturbance passes.
WINDOWS_AFTER_PROOF = 2
# Windows between two tries of a compiled search that keeps failing, at most.
LONGEST_PAUSE = 64
# Among this many schedules a search finds a good one sooner than it could be handed the last plan.
FEW_SCHEDULES = 1e5
# Operations before the bound gets prices, which take about as long as this to find.
WORK_BEFORE_PRICES = 5e5
# Operations between two looks at the clock: about a millisecond.
WORK_BETWEEN_CHECKS = 5e5
# Numbers held for all intervals of the tapes: 160 MB.
MOST_REGISTERS = 2e7
# Operations that a node costs beside its model, for its bound and its place among its siblings.
NODE_OVERHEAD = 20
# Operations of one interval. Recording takes 10 µs for each, and a larger step leaves few nodes.
MOST_TAPE_OPERATIONS = 50_000
# Collocation equations that are solved in symbols, which takes their cube in operations.
MOST_SOLVED_DEFECTS = 24
# Iterations of the interior point for the prices. It usually needs 10; more mean it has failed.
PRICING_ITERATIONS = 30
# Edges of all groups' graphs. Budgets such as max_total multiply them; this many take about 30 ms.
MOST_RULE_EDGES = 1_000_000

# Kernels.

# Seconds that a process spends on kernels in Python, before it loads Numba for a
# cached kernel and before it compiles one. The first is about what the loading takes. The second is
# far below the time to compile, as that is paid only once.
SECONDS_BEFORE_LOADING, SECONDS_BEFORE_COMPILING = 0.8, 2.0
