#' Compare methods side by side
#'
#' Every method is trained on the same five folds and scored on the held-out rows by the same doubly
#' robust scores. One that fails gets a row that says why.
#'
#' @section Methods:
#' `methods` is a vector or a list, whose names are the labels. A method is one of these:
#'
#' * `"efficient"`, `"paper"`, `"flexible"`, `"cal"`, `"cal_dr"`, `"q_learning"`, `"treat_all"` or `"treat_none"`;
#'   `"causal_forest"`, which needs EconML; or `"grf"`, `"policytree"` or `"simml"`, which need that package.
#' * A list of options, such as `list(shrink = FALSE)`, for [itr()] with those. With `method = "grf"` or another of
#'   the three, the options are that package's.
#' * A learner: a `function(x, a, y)` that returns a function of a new matrix. `x` is the formula's matrix, `a` counts
#'   the arms from 0, the control, and a `y` that is censored, missing or a rate comes in its unbiased form.
#' * A Python learner or an EconML estimator, as reticulate gives it.
#'
#' A learner also gets each of these that it names as an argument: `confounders`, `propensity`, `weights`, `cluster`,
#' `time`, `event`, `competing`, `horizon`, `target`, `cost`, `maximize` and `seed`. It is warned of if it lacks one
#' that it needs to be unbiased. It answers with effects, in a column for each arm but the control, or with arms, and
#' may say which by an attribute `returns` of `"effects"` or `"arms"`. Otherwise logicals, the arms' numbers, and -1 and
#' +1 are read as arms.
#'
#' @inheritParams itr
#' @param methods See below.
#' @param repeats How many times to split the rows into five folds. The results are averaged, and their intervals allow
#'   for how much the splits differ.
#' @param level The intervals' level.
#' @param ... The other options of [itr()].
#' @return A data frame with one row for each `method`: the held-out value (`estimate`), its paired
#'   `difference` from the first method's, `share_treated`, `agreement` with the first, `seconds` and
#'   any `error`. It has a `plot()` method. The attribute `agreement` covers all pairs. The attribute `folds` has each
#'   `repeat`, `row` of the data and `fold`, and `decisions` has the arm that each method gave that held-out row.
#' @seealso [simulate_itr()], [export_table()]
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * ((x1 + x2)^2 - 2) + rnorm(300))
#' first_only <- function(x, a, y) function(new) new[, 1] > 0
#' methods <- list("efficient", "cal", mine = first_only)
#' compare_itr(y ~ x1 + x2, trial, treatment = "a", methods = methods)
#' @export
compare_itr <- function(formula, data, treatment, ...,
                        methods = c("efficient", "q_learning", "treat_all", "treat_none"), repeats = 1, level = 0.95) {
  call <- parts_of_call(environment(), "treatment")
  study <- study_inputs(call$formula, call$data, call$options)
  methods <- plain_methods(methods)
  on.exit(forget(methods))
  found <- keeping_seed(python( # as reticulate returns, it stores the generator's last state again
    "compare",
    inputs = study$inputs, methods = methods, repeats = repeats, level = level, r = call_by_name,
    restudy = function(changes) changed_study(call, call$data, changes)$inputs
  ))
  ran <- found$table$method[found$table$error == ""]
  dimnames(found$agreement) <- list(ran, ran)
  rows <- which(study$keep)[found$rows + 1]
  found$folds <- list2DF(list(`repeat` = rep(seq_len(repeats), each = length(rows)), row = rep(rows, repeats),
                              fold = as.integer(found$folds)))
  arms <- arm_labels(list(treatment = study$treatment[found$rows + 1]), found$arm)
  found$decisions[] <- lapply(found$decisions, function(arm) arms[arm + 1])
  as_result(found[setdiff(names(found), c("rows", "arm"))], "itr_comparison")
}

# How Python reaches this package's functions.
call_by_name <- function(name, arguments) do.call(name, arguments)

# The study under one method's options. `described` has the formula and the options of them all.
changed_study <- function(described, data, changes) {
  options <- described$options
  options[names(changes)] <- unpacked(changes)
  formula <- described$formula
  if (!is.null(options$formula)) formula <- stats::as.formula(options$formula, environment(formula))
  study_inputs(formula, data, options[names(options) != "formula"])
}

is_python <- function(value) inherits(value, "python.builtin.object")

# One or several of something, as a list with a name for each, which may be empty.
as_several <- function(given, is_one = FALSE) {
  given <- if (is_one || is.function(given) || is_python(given)) list(given) else as.list(given)
  stats::setNames(given, if (is.null(names(given))) character(length(given)) else names(given))
}

plain_methods <- function(methods) {
  methods <- as_several(methods)
  labels <- ifelse(nzchar(names(methods)), names(methods), vapply(methods, method_label, ""))
  twice <- labels[duplicated(labels)]
  if (length(twice)) abort(paste0("The method '", twice[[1]], "' is given twice. Name each."))
  stats::setNames(lapply(methods, plain_method), labels)
}

method_label <- function(method) {
  if (is_python(method)) {
    return(sub(".*[.]", "", class(method)[[1]]))
  }
  if (is.list(method)) {
    return(if (length(method)) toString(paste0(names(method), "=", method)) else "efficient")
  }
  if (is_name(method)) method else "learner"
}

plain_method <- function(method) {
  if (is_python(method) || !(is.function(method) || is.list(method))) {
    return(method)
  }
  if (is.function(method)) {
    return(plain_function(method))
  }
  if (sum(nzchar(names(method))) < length(method)) abort("Name each option of a method, as in list(shrink = FALSE).")
  list(`_kind` = "options", keys = as.list(names(method)), values = unname(Map(packed_option, method, names(method))))
}

plain_function <- function(given) {
  kept <- keep_function(given)
  c(list(`_kind` = "function"), replace(kept, "arguments", list(as.list(kept$arguments))))
}

packed_option <- function(value, name) {
  if (inherits(value, "formula")) {
    return(deparse1(value))
  }
  is_single <- is.null(value) || is.atomic(value) && length(value) == 1 && is.null(attributes(value))
  if (is_single) value else serialize(if (is_python(value)) portable_option(value, name) else value, NULL)
}

forget <- function(plain) {
  keys <- unlist(lapply(plain, function(one) if (is.list(one) && !is_python(one)) one[["key"]]))
  rm(list = as.character(keys), envir = kept_functions)
}

#' A table for a manuscript
#'
#' @param x The result of [simulate_itr()] or [compare_itr()].
#' @param format `"markdown"`, or `"latex"` for a tabular environment that needs no package.
#' @param table Of a study: `"scores"`, `"differences"` from the first method, or the paper's `"table"`. The default
#'   is the one that the study prints first. Monte Carlo errors are in brackets.
#' @return The lines of the table, for [writeLines()].
#' @examplesIf itr_available()
#' study <- simulate_itr(1, cases = "I", replicates = 3)
#' writeLines(export_table(study, "latex", "scores"))
#' @export
export_table <- function(x, format = "markdown", table = NULL) {
  if (inherits(x, "itr_study")) {
    shown <- x$briefs[[c(table, x$first)[[1]]]]
    if (is.null(shown)) abort(paste0("This study has the tables ", toString(names(x$briefs)), ". Choose one."))
  } else if (inherits(x, "itr_comparison")) {
    shown <- as.data.frame(x)[setdiff(names(x), "error")]
  } else {
    abort("export_table() takes the result of simulate_itr() or compare_itr().")
  }
  columns <- lapply(shown, function(column) {
    as_vector(if (is.numeric(column) && isTRUE(all(column == round(column)))) sprintf("%.0f", column) else column)
  })
  strsplit(python("export", columns = columns, markup = format), "\n", fixed = TRUE)[[1]]
}
