# Fit peers for peers.py, one for each line of standard input: PEER, FOLDER, COLUMNS and SEED, between tabs.
# The folder holds the study and the new rows as raw doubles, and gets the seconds and the effects.

peers <- list(
  grf = function(x, a, y, new) {
    forest <- grf::causal_forest(x, y, a, num.trees = 1000, num.threads = 1)
    # On its own rows, a forest predicts out of bag.
    if (identical(x, new)) forest$predictions else stats::predict(forest, new, num.threads = 1)$predictions
  },
  simml = function(x, a, y, new) {
    found <- simml::simml(y, a, x, Xm = x, trace.iter = FALSE)
    arms <- simml::pred.simml(found, newX = new, newXm = new)$pred.new
    drop(arms %*% (2 * unique(a) - 1)) # its columns follow the arms' first appearance
  }
)

run <- function(peer, folder, columns, seed) {
  read_rows <- function(name, width) {
    path <- file.path(folder, name)
    matrix(readBin(path, "double", file.size(path) / 8), ncol = width, byrow = TRUE)
  }
  study <- read_rows("study", columns + 2)
  new <- read_rows("new", columns)
  loadNamespace(peer)
  set.seed(seed)
  seconds <- system.time(
    effect <- peers[[peer]](study[, seq_len(columns), drop = FALSE], study[, columns + 1], study[, columns + 2], new)
  )[["elapsed"]]
  writeBin(c(seconds, as.double(effect)), file.path(folder, "answer"))
  "done"
}

requests <- file("stdin", "r")
while (length(line <- readLines(requests, 1))) {
  asked <- strsplit(line, "\t")[[1]]
  outcome <- tryCatch(
    run(asked[[1]], asked[[2]], as.integer(asked[[3]]), as.integer(asked[[4]])),
    error = conditionMessage
  )
  cat(gsub("\n", " ", outcome), "\n", sep = "")
  flush(stdout())
}
