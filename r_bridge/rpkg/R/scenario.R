#' A population to simulate from
#'
#' @param draw A `function(n)` that returns a list of two tables: a study of `n` patients, and each row's true mean
#'   outcome, with a column for each arm under that arm's label. For a censored time, that is the restricted mean or
#'   the probability of being free of the event, as `target` says. For a count it is the rate for each unit of
#'   exposure, and for ordered levels the mean utility. The means are before any cost.
#'
#'   It is called twice for each replicate, with the seed already set: for the study, and for the new patients on whom
#'   the methods are scored. Both must come from one population. If coefficients are to be drawn afresh for each
#'   replicate, give [simulate_itr()] a function of no arguments that draws them and returns the scenario.
#' @param formula,treatment As for [itr()].
#' @param ... The other options of [itr()]. The truth follows them: the cost, the direction, the control and any
#'   sampling weights.
#' @return A design for [simulate_itr()].
#' @examplesIf itr_available()
#' trial <- function(n) {
#'   age <- rnorm(n)
#'   arm <- rbinom(n, 1, 0.5)
#'   list(data.frame(age, arm, y = arm * age + rnorm(n)), cbind(`0` = 0, `1` = age))
#' }
#' scenario <- itr_scenario(trial, y ~ age, arm, cost = 0.5)
#' simulate_itr(list(linear = scenario), methods = c("efficient", "treat_all"), replicates = 3)
#' @export
itr_scenario <- function(draw, formula, treatment, ...) {
  if (!is.function(draw) || !length(formals(draw))) abort("draw must be a function of the number of patients, n.")
  if (missing(treatment)) abort("Name the column with the arms, as in treatment = arm.")
  formula <- two_sided(formula)
  columns <- drawn_tables(draw, 1, 200)[[1]] # by which the options can name them
  options <- resolved(captured(environment(), "treatment"), columns, environment(formula))
  structure(list(draw = draw, formula = formula, options = options), class = "itr_scenario")
}

#' @export
print.itr_scenario <- function(x, ...) {
  cat("A scenario for ", deparse1(x$formula), ", with ", method_label(x$options), ".\n", sep = "")
  invisible(x)
}

drawn_tables <- function(draw, seed, n) {
  found <- with_seed(seed, draw(n))
  if (is.data.frame(found) || !is.list(found) || length(found) != 2 || !is.data.frame(found[[1]])) {
    abort("draw must return a list of two tables: the study, and each row's true mean outcome under each arm.")
  }
  means <- as.matrix(found[[2]])
  if (!is.numeric(means) || nrow(means) != nrow(found[[1]])) {
    abort("The true means that draw returns must be a table of numbers, with one row for each patient.")
  }
  if (is.null(colnames(means))) colnames(means) <- seq_len(ncol(means)) - 1
  list(as.data.frame(found[[1]]), means)
}

# One replicate's scenario and tables. Python asks about a replicate several times in a row, so the last is kept.
replicate_of <- function(key, seeds, sizes) {
  which <- list(key, seeds, sizes)
  if (!identical(session$replicate$which, which)) {
    scenario <- with_seed(seeds[[1]], kept_functions[[key]]())
    if (!inherits(scenario, "itr_scenario")) abort("A design that is a function must return an itr_scenario().")
    new <- drawn_tables(scenario$draw, seeds[[3]], sizes[[2]])
    study <- drawn_tables(scenario$draw, seeds[[2]], sizes[[1]])[[1]]
    session$replicate <- list(which = which, scenario = scenario, study = study, new = new[[1]], means = new[[2]])
  }
  session$replicate
}

replicate_truth <- function(...) {
  drawn <- replicate_of(...)
  options <- Filter(Negate(is.null), drawn$scenario$options)
  question <- options[names(options) %in% c("treated", "control", "maximize", "cost")]
  list(
    means = as.double(drawn$means), labels = colnames(drawn$means),
    weights = row_option(options$weights, "weights", drawn$new)$values,
    costs = raw_columns(drawn$new[intersect(cost_columns(options$cost), names(drawn$new))]),
    question = Map(portable_option, question, names(question)),
    numbers = as.double(unlist(utils::head(Filter(is.numeric, drawn$new), 20))),
    text = method_label(c(drawn$scenario["formula"], options))
  )
}

replicate_inputs <- function(changes, ...) {
  drawn <- replicate_of(...)
  suppressWarnings(classes = "itrstat_warning", {
    study <- changed_study(drawn$scenario, drawn$study, changes)
    # Python fills in what is missing, so each unknown cell is left so.
    blanks <- list(means = rep(NA, length(study$design$names)), flagged = integer())
    new <- new_matrix(list(design = study$design, gaps = blanks), drawn$new, unseen = "missing", doubts = FALSE)
  })
  list(inputs = study$inputs, new = as.double(new))
}
