"""The names that options accept. This module imports no Numba, so `--help` can list them."""

PENALTIES = ("l1", "dtv")
STRUCTURES = ("upper", "cyclic", "dag")
REFITS = ("auto", "every", "spread")
FAMILIES = ("random", "scale-free", "small-world", "layered", "tree")
REWARDS = ("normal", "bernoulli")
RECORDS = ("rounds", "curve", "summary")
CHANGES = ("means", "graph", "both")
CRITERIA = ("mse", "holdout")
PREDICTIONS = ("model", "one-step")
SCALES = ("raw", "unit")
DATE_ORDERS = ("dmy", "mdy", "ymd")
MISSING = ("refuse", "zero", "drop")
DIRECTIONS = ("both", "acyclic")
ROWS = ("effects", "causes")
#: The flags that say how to read the file of a graph.
GRAPH_FORM = ("rows", "columns", "header", "sum_rows", "exact_names")
EXPORTS = ("rounds", "curve", "estimate", "truth")
STUDY_EXPORTS = ("summary", "curves", "latex")
FIGURE_FORMATS = ("png", "svg", "pdf")

#: The name of a user's policy or world begins with this.
OWN = "user:"
#: Each built-in policy: its module under `policies`, and its class.
POLICIES = {
    "sem-ucb": ("sem_ucb", "SemUCB"),
    "sem-kl-ucb": ("sem_kl_ucb", "SemKLUCB"),
    "sem-ts": ("sem_ts", "SemTS"),
    "sem-ts-cd": ("sem_ts_cd", "SemTSCD"),
    "sem-bayes": ("sem_bayes", "SemBayes"),
    "regress-ts": ("regressions", "RegressTS"),
    "lin-ts": ("regressions", "LinTS"),
    "known-graph": ("known_graph", "KnownGraph"),
    "cucb": ("cucb", "CUCB"),
    "cts": ("cts", "CTS"),
    "dfl-csr": ("dfl_csr", "DFLCSR"),
    "ftrl": ("ftrl", "FTRL"),
    "random": ("uniform", "RandomPolicy"),
}
LOG_POLICIES = ("sem-ucb", "sem-bayes")
PAPER_POLICIES = ("sem-ucb", "cucb", "cts", "dfl-csr", "ftrl")
