#' Who benefits?
#'
#' `average_effect()` is doubly robust, for all patients, the treated and the overlap population. `groups()` gives
#' the effect in groups by predicted benefit, or in subgroups named in advance, with a test of interaction.
#' `risk_groups()` gives it from the lowest risk to the highest, with each arm's outcome, the ratio and the number
#' needed to treat.
#' `ranking()` gives AUTOC and Qini. `calibration()` gives the slope of the observed effect on the predicted one.
#' `importance()` gives what the predictions lose without each covariate. All but the first use held-out fits, which
#' they share with `summary()`.
#'
#' @param fit A fit from [itr()], or the result of [simplify()] or [validate()].
#' @param ... Must be empty.
#' @param by Subgroups: a column, bare or in quotes, an expression of columns, or a vector. Numbers with many
#'   values are cut into `count` equal groups.
#' @param scale `"difference"`; the `"ratio"` of the mean outcomes; or for a probability, that of the `"odds"`.
#' @param count How many groups to make.
#' @param score Your own priorities, highest first, given as `by` is. The default is the predicted benefit.
#'   For `risk_groups()`, a published risk score; the default is fitted without the patient's own fold.
#' @param level The intervals' level.
#' @return A data frame with a `plot()` method, as for [inference]. The attribute `terms` of `groups()` holds
#'   the `profile` of each group's patients and the `interaction_p_value`.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(400), x2 = rnorm(400), a = rbinom(400, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(400))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' average_effect(fit)
#' plot(groups(fit, by = x1 > 0))
#' importance(fit)
#' @name benefit
NULL

#' @rdname benefit
#' @export
average_effect <- function(fit, ..., scale = "difference", level = 0.95) {
  result <- infer(fit, "average_effect", scale = scale, level = level, ...)
  structure(result, no_effect = if (scale != "difference") 1)
}

#' @rdname benefit
#' @export
risk_groups <- function(fit, ..., score = NULL, count = 4, level = 0.95) {
  column <- row_values(fit, substitute(score), score, parent.frame())
  infer(fit, "risk_groups", score = column, count = count, level = level, ...)
}

#' @rdname benefit
#' @export
groups <- function(fit, ..., by = NULL, count = 4, level = 0.95) {
  column <- row_values(fit, substitute(by), by, parent.frame(), as_groups = TRUE)
  infer(fit, "groups", by = column, count = count, level = level, ...)
}

#' @rdname benefit
#' @export
ranking <- function(fit, ..., score = NULL, level = 0.95) {
  column <- row_values(fit, substitute(score), score, parent.frame())
  infer(fit, "ranking", score = column, level = level, ...)
}

#' @rdname benefit
#' @export
calibration <- function(fit, ..., level = 0.95) infer(fit, "calibration", level = level, ...)

#' @rdname benefit
#' @export
importance <- function(fit, ..., level = 0.95) infer(fit, "importance", level = level, ...)

# The fit's rows, with the columns that it did not use if its data are still there and unchanged.
whole_rows <- function(fit, env) {
  if (inherits(fit, "itr_validation")) {
    return(fit$data[fit$keep, , drop = FALSE])
  }
  for (place in c(environment(fit$formula), env)) {
    rows <- tryCatch(as.data.frame(eval(fit$call$data, place))[fit$keep, , drop = FALSE], error = function(e) NULL)
    shared <- intersect(names(fit$data), names(rows))
    if (length(shared) && identical(as.list(rows[shared]), as.list(fit$data[shared]))) {
      return(replace(rows, names(fit$data), fit$data))
    }
  }
  fit$data
}

# A named column for Python, on the rows in use. `value` is evaluated only if the expression names no column.
row_values <- function(fit, expression, value, env, as_groups = FALSE) {
  handle(fit)
  if (inherits(fit, "itr_small")) fit <- full_rule(fit)
  if (is.null(expression) || !inherits(fit, c("itr", "itr_validation"))) {
    return(NULL)
  }
  rows <- whole_rows(fit, env)
  remedy <- "Give a column of the fit's data, or a value for each row."
  is_inside <- any(all.vars(expression) %in% names(rows)) && call_name(expression) != "$"
  given <- or_abort(if (is_inside) eval(expression, rows, env) else value, remedy)
  if (inherits(given, "formula")) {
    return(row_values(fit, given[[2]], eval(given[[2]], environment(given)), environment(given), as_groups))
  }
  name <- if (is_name(given)) given else deparse1(expression)
  if (is_name(given)) given <- column_of(rows, given)
  if (is.null(given)) {
    return(NULL)
  }
  given <- plain_column(if (is.logical(given) && as_groups) factor(given) else given, name)
  if (length(given) == length(fit$keep)) given <- given[fit$keep]
  if (length(given) != nrow(rows)) abort(paste0("'", name, "' has ", length(given), " values. ", remedy))
  list(`_kind` = "column", name = name, values = as_vector(given))
}
