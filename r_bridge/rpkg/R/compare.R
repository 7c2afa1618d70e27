#' Compare methods side by side
#'
#' Every method is trained on the same five folds and scored on the held-out rows by the same doubly
#' robust scores. One that fails gets a row that says why.
#'
#' @inheritParams itr
#' @param methods A vector or list of `"efficient"`, `"paper"`, `"flexible"`, `"cal"`, `"cal_dr"`, `"q_learning"`,
#'   `"causal_forest"` (which needs EconML), `"treat_all"`, `"treat_none"`, or named learners of your
#'   own. A learner is a `function(x, a, y)` of the index's matrix, the 0 or 1 treatment and the
#'   outcome (and `weights`, if there are any). It returns a function that gives the effect, or a
#'   logical for treating, for each row of a new matrix. With several arms, `a` counts them from 0, and
#'   the learner gives a column of effects for each arm but the control.
#' @param level The intervals' level.
#' @param ... The other options of [itr()].
#' @return A data frame with one row for each `method`: the held-out value (`estimate`), its paired
#'   `difference` from the first method's, `share_treated`, `agreement` with the first, `seconds` and
#'   any `error`. The attribute `agreement` covers all pairs. It has a `plot()` method.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * ((x1 + x2)^2 - 2) + rnorm(300))
#' first_only <- function(x, a, y) function(new) new[, 1] > 0
#' compare_itr(y ~ x1 + x2, trial, treatment = "a", methods = list("efficient", "cal", mine = first_only))
#' @export
compare_itr <- function(formula, data, treatment, ...,
                        methods = c("efficient", "q_learning", "treat_all", "treat_none"), level = 0.95) {
  methods <- as.list(methods)
  labels <- if (is.null(names(methods))) character(length(methods)) else names(methods)
  labels[labels == ""] <- vapply(methods[labels == ""], function(m) if (is_name(m)) m else "learner", "")
  twice <- labels[duplicated(labels)]
  if (length(twice)) abort(paste0("The method '", twice[[1]], "' is given twice. Name each."))
  study <- study_of_call(environment(), "treatment")
  methods <- lapply(methods, function(one) if (is.function(one)) as_learner(one, study$design$names) else one)
  found <- python(
    "compare",
    inputs = study$inputs, methods = stats::setNames(methods, labels), level = level,
    cal = function(arguments) do.call(fit_concordance, arguments)
  )
  ran <- found$table$method[found$table$error == ""]
  dimnames(found$agreement) <- list(ran, ran)
  as_result(found, "itr_comparison")
}

as_learner <- function(train, names) {
  force(train)
  learn <- function(training, new) {
    colnames(training$x) <- colnames(new) <- names
    answer <- do.call(train, c(unname(training[c("x", "a", "y")]), training[names(training) == "weights"]))(new)
    list(values = as_vector(answer), logical = is.logical(answer) && !anyNA(answer), columns = NCOL(answer))
  }
  list(`_kind` = "learner", learn = learn)
}
