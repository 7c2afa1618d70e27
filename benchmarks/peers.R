# Fit peers for peers.py, one for each line of standard input: PEER, FOLDER, COLUMNS, SEED, HORIZON, TARGET and COST.
# The folder holds the study and the new rows as raw doubles, and gets the seconds, the effects and any standard errors.

forest_of <- function(x, a, y, event, horizon, target) {
  if (horizon > 0) {
    target <- c(mean = "RMST", probability = "survival.probability")[[target]]
    grf::causal_survival_forest(x, y, a, event, target = target, horizon = horizon, num.trees = 1000, num.threads = 1)
  } else if (max(a) > 1) {
    grf::multi_arm_causal_forest(x, y, factor(a), num.trees = 1000, num.threads = 1)
  } else {
    grf::causal_forest(x, y, a, num.trees = 1000, num.threads = 1)
  }
}

peers <- list(
  grf = function(x, a, y, event, horizon, new, target, cost) {
    forest <- forest_of(x, a, y, event, horizon, target)
    # On its own rows, a forest predicts out of bag.
    found <- stats::predict(forest, if (!identical(x, new)) new, num.threads = 1, estimate.variance = TRUE)
    c(found$predictions, sqrt(found$variance.estimates))
  },
  # Its answer is each new row's arm, counted from the control.
  policytree = function(x, a, y, event, horizon, new, target, cost) {
    scores <- policytree::double_robust_scores(forest_of(x, a, y, event, horizon, target))
    scores[, -1] <- scores[, -1] - cost
    stats::predict(policytree::policy_tree(x, scores, depth = 2), new) - 1
  },
  simml = function(x, a, y, event, horizon, new, target, cost) {
    found <- simml::simml(y, a, x, Xm = x, trace.iter = FALSE)
    # Its columns follow the arms' first appearance.
    arms <- simml::pred.simml(found, newX = new, newXm = new)$pred.new[, order(unique(a))]
    arms[, -1] - arms[, 1]
  },
  # For timing: the fit alone, with the peer's defaults. The answer is the peak memory.
  grf_defaults = function(x, a, y, ...) peak_gb(grf::causal_forest(x, y, a)),
  simml_defaults = function(x, a, y, ...) peak_gb(simml::simml(y, a, x, trace.iter = FALSE))
)

peak_gb <- function(work) {
  force(work)
  status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status") else "VmHWM: NaN kB"
  as.double(strsplit(grep("^VmHWM", status, value = TRUE), "\\s+")[[1]][[2]]) * 1024 / 1e9
}

run <- function(peer, folder, columns, seed, horizon, target, cost) {
  read_rows <- function(name, width) {
    path <- file.path(folder, name)
    matrix(readBin(path, "double", file.size(path) / 8), ncol = width, byrow = TRUE)
  }
  study <- read_rows("study", columns + 3)
  given <- c(list(study[, seq_len(columns), drop = FALSE]), lapply(1:3, function(j) study[, columns + j]))
  loadNamespace(sub("_defaults", "", peer))
  set.seed(seed)
  given <- c(given, list(horizon, read_rows("new", columns), target, cost))
  seconds <- system.time(effect <- do.call(peers[[peer]], given))
  writeBin(c(seconds[["elapsed"]], as.double(effect)), file.path(folder, "answer"))
  "done"
}

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  asked <- lapply(strsplit(line, "\t")[[1]], utils::type.convert, as.is = TRUE)
  outcome <- tryCatch(do.call(run, asked), error = conditionMessage)
  cat(gsub("\n", " ", outcome), "\n", sep = "")
  flush(stdout())
}
