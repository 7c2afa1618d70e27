#' The average effect
#'
#' A doubly robust estimate, of treated against untreated. No cost is charged.
#'
#' @param fit A fit from [itr()], or the result of [simplify()] or [validate()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param scale `"difference"`; the `"ratio"` of the mean outcomes; or for a probability, that of the `"odds"`. For a
#'   count, `"ratio"` is the rate ratio. A censored time also has the event's `"risk"` ratio and the average `"hazard"`
#'   ratio, and ordered levels have the `"win"` odds.
#' @param level The intervals' level.
#' @return A [table][inference] with the rows `average`, for all patients; `treated`, for those who got the treatment;
#'   and `overlap`, for those who could well have got either arm.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' average_effect(fit)
#' @export
average_effect <- function(fit, ..., scale = "difference", level = 0.95) {
  result <- infer(fit, "average_effect", scale = scale, level = level, ...)
  structure(result, no_effect = if (scale != "difference") 1)
}

#' The effect in groups by risk
#'
#' Puts the patients in equal groups, from the lowest risk of a bad outcome to the highest.
#'
#' @param fit A fit from [itr()], or the result of [simplify()] or [validate()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param score A published risk score, higher for a higher risk: a column, bare or in quotes, an expression of
#'   columns, or a vector. The default is fitted without the patient's own fold.
#' @param count How many groups to make.
#' @param level The intervals' level.
#' @return A [table][inference] with a row for each group: the difference, and the outcomes `untreated` and `treated`.
#'   Where the outcome allows, it also has their `ratio`, the `odds_ratio`, and `nnt`, the number needed to treat.
#'   Each has bounds, as in `nnt_low`. Where those of `nnt` differ in sign, its interval passes through infinity.
#'   A censored time also has the event's `risk_ratio`, which is then the ratio that is tested.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' risk_groups(fit, count = 3)
#' @export
risk_groups <- function(fit, ..., score = NULL, count = 4, level = 0.95) {
  column <- row_values(fit, substitute(score), score, parent.frame())
  infer(fit, "risk_groups", score = column, count = count, level = level, ...)
}

#' The effect in groups of patients
#'
#' Groups the patients by the effect that a rule which never saw them predicts, or by subgroups that were named in
#' advance.
#'
#' @param fit A fit from [itr()], or the result of [simplify()] or [validate()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param by Subgroups: a column, bare or in quotes, an expression of columns, or a vector. Numbers with many values
#'   are cut into `count` equal groups.
#' @param count How many groups to make.
#' @param level The intervals' level.
#' @return A [table][inference] with a row for each group. `terms` holds the `interaction_p_value`, and the `profile`
#'   of each group's patients.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' plot(groups(fit, by = x1 > 0))
#' @export
groups <- function(fit, ..., by = NULL, count = 4, level = 0.95) {
  column <- row_values(fit, substitute(by), by, parent.frame(), as_groups = TRUE)
  infer(fit, "groups", by = column, count = count, level = level, ...)
}

#' Does a ranking put first those who gain most?
#'
#' Gives AUTOC, which suits a gain for a few, and Qini, which suits a broad one. Both are 0 for a ranking by chance.
#'
#' @param fit A fit from [itr()], or the result of [simplify()] or [validate()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param score Your own priorities, highest first: a column, bare or in quotes, an expression of columns, or a vector.
#'   The default is the benefit that the held-out rules predict.
#' @param level The intervals' level.
#' @return A [table][inference] with the rows `autoc` and `qini`. `plot()` draws their curves.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' ranking(fit)
#' @export
ranking <- function(fit, ..., score = NULL, level = 0.95) {
  column <- row_values(fit, substitute(score), score, parent.frame())
  infer(fit, "ranking", score = column, level = level, ...)
}

#' Are the predicted differences the right size?
#'
#' Regresses the observed effect on the predicted one, on held-out rows.
#'
#' @param fit A fit from [itr()], or the result of [simplify()] or [validate()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param level The intervals' level.
#' @return A [table][inference] with the row `slope`. It is 1 where predicted differences are the right size, and 0
#'   where they are noise.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' plot(calibration(fit))
#' @export
calibration <- function(fit, ..., level = 0.95) infer(fit, "calibration", level = level, ...)

#' Which covariates modify the effect?
#'
#' Gives each covariate's posterior probability under the default's model. For any outcome but a number, a modifier
#' is a covariate on which the odds, hazard or rate ratio depends, unless the fit had `scale = "absolute"`.
#'
#' @param fit A fit from [itr()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param level The level of the plot's intervals.
#' @return A [table][inference] with a row for each covariate, as `term`, and its `probability`, the likeliest first.
#'   `plot()` draws the mean predicted effect against the three leading ones, with credible intervals.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, x1 + a * x2 + rnorm(300))
#' found <- modifiers(itr(y ~ x1 + x2, trial, treatment = a))
#' found
#' plot(found)
#' @export
modifiers <- function(fit, ..., level = 0.95) infer(fit, "modifiers", level = level, ...)

#' Which covariates do the predictions need?
#'
#' Hides each covariate in turn, by redrawing the part of it that the others do not predict. So of two that say the
#' same, neither is important by itself.
#'
#' @param fit A fit from [itr()], or the result of [simplify()] or [validate()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param level The intervals' level.
#' @return A [table][inference] with a row for each covariate, the most important first. The `estimate` is the rise in
#'   the held-out predictions' mean squared error.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' importance(fit)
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
  suppressWarnings(handle(fit), "RefitWarning") # which the result itself gives
  if (inherits(fit, "itr_small")) fit <- full_rule(fit)
  if (inherits(fit, "itr_net")) {
    fit <- if (is.null(fit$whole)) fit$fits$benefit else fit$fits$benefit[as.character(fit$arms[[2]])]
  }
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
