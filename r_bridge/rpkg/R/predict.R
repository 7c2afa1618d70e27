#' Predict effects and recommend treatments
#'
#' Beyond the values seen in the fit, each curve is held at its nearest end.
#'
#' @param object A fit from [itr()], or a rule from [load_itr()].
#' @param newdata A data frame, matched by name. The default is the rows used in the fit. If the fit's `cost`
#'   named a column, a recommendation needs that column too.
#' @param type The `"effect"` (treated minus untreated), or the `"recommendation"` in your own labels.
#' @param interval `TRUE` or `"confidence"` adds an interval for the effect.
#' @param level The interval's level.
#' @param budget Recommend treatment for at most this share of patients like those in the fit. With several
#'   arms, it is the share who get anything but the control.
#'   A warning says if the rows overspend it by more than chance explains.
#' @param capacity A hard limit on these rows: at most so many of them get anything but the control. They are those
#'   with the most predicted benefit after any cost.
#' @param se.fit Whether to return a list of the `fit` and its `se.fit`, as [predict.lm()] does.
#' @param unseen What to do with a factor's level that the study did not have: `"raise"` an error, or take it as
#'   `"missing"`, with a warning that counts those rows.
#' @param ... Must be empty.
#' @return A vector, missing where a covariate is unless the fit had `missing = "keep"`; with `interval`, a data
#'   frame. With several arms, effects have a column for each arm but the control.
#' @inherit itr examples
#' @aliases predict.itr
#' @export
predict.itr_rule <- function(object, newdata = object$data, type = c("effect", "recommendation"), ...,
                             interval = FALSE, level = 0.95, budget = 1, unseen = "raise",
                             se.fit = FALSE, capacity = NULL) { # nolint: object_name_linter.
  refuse_dots(...)
  type <- match.arg(type)
  interval <- wants_interval(interval)
  if (type == "recommendation" && (interval || se.fit)) abort("Only type = \"effect\" has an interval or an error.")
  if (type == "effect" && !isTRUE(budget == 1)) abort("A budget applies only to type = \"recommendation\".")
  if (type == "effect" && !is.null(capacity)) abort("A capacity applies only to type = \"recommendation\".")
  if (!missing(level) && !interval) ignore_dots(level = level)
  is_own <- missing(newdata) || is.null(newdata)
  left_out <- if (is_own) object$na.action
  asked <- if (type == "recommendation") list(budget = budget, capacity = capacity)
  found <- predicted(object, if (is_own) object$data else newdata, interval || se.fit, level, asked, unseen)
  if (type == "recommendation") {
    return(object$arms[stats::napredict(left_out, found$arm) + 1])
  }
  by_arm <- function(columns) {
    values <- `dimnames<-`(do.call(cbind, columns), list(found$rows, as.character(object$arms[-1])))
    stats::napredict(left_out, if (ncol(values) > 1) values else stats::setNames(c(values), found$rows))
  }
  answer <- if (interval) interval_frame(found, object$arms[-1], left_out) else by_arm(found$effect)
  if (se.fit) list(fit = answer, se.fit = by_arm(lapply(found$tables, `[[`, "std_error"))) else answer
}

#' Predict each arm's outcome
#'
#' An arm's column less the control's is the effect that [predict()][predict.itr()] gives. A risk lies between 0 and 1.
#'
#' @param object A fit from [itr()], or a rule from [load_itr()].
#' @param newdata A data frame, matched by name. The default is the rows used in the fit.
#' @param ... Must be empty.
#' @param unseen As for [predict()][predict.itr()].
#' @return A matrix with a column for each arm, the control first: each patient's expected outcome under it.
#' @examplesIf itr_available()
#' trial <- data.frame(age = rnorm(2000), a = rbinom(2000, 1, 0.5))
#' trial$died <- rbinom(2000, 1, plogis(trial$age - 0.7 * trial$a - 1.5))
#' fit <- itr(died ~ age, trial, treatment = a, maximize = FALSE)
#' predict_outcomes(fit, data.frame(age = c(-1, 1)))
#' @export
predict_outcomes <- function(object, newdata = object$data, ..., unseen = "raise") {
  refuse_dots(...)
  rule <- rule_handle(object)
  left_out <- if (missing(newdata)) object$na.action
  newdata <- patients(newdata)
  found <- python("predict_outcomes", rule = rule, new = new_rows(object, newdata, unseen), unseen = unseen)
  stats::napredict(left_out, `dimnames<-`(found, list(rownames(newdata), as.character(object$arms))))
}

#' Why is a patient's predicted effect of this size?
#'
#' Splits each prediction into the average effect, a part for the patient's risk, and one for each modifier. The parts
#' describe the rule, and not the causes of a patient's response. Each but the first averages to zero over the study.
#'
#' @param x A fit from [itr()], or any other rule.
#' @inheritParams predict_outcomes
#' @return A data frame whose columns add up to the effect that [predict()][predict.itr()] gives. `average` is the mean
#'   prediction in the study, and `risk` is what the patient's prognosis adds. Then come up to eight covariates, each
#'   with what it adds among patients of the same risk, and `other covariates` for any that are left. With several
#'   arms, it is a list of such data frames, with one for each arm but the control.
#' @examplesIf itr_available()
#' trial <- data.frame(age = runif(1000, 40, 80), bmi = rnorm(1000, 26, 4))
#' trial$a <- rbinom(1000, 1, 0.5)
#' trial$y <- with(trial, a * (1 + (age - 60) / 10) + rnorm(1000))
#' explain(itr(y ~ age + bmi, trial, treatment = a), data.frame(age = c(50, 70), bmi = 26))
#' @aliases explain.itr
#' @export
explain.itr_rule <- function(x, newdata = x$data, ..., unseen = "raise") {
  refuse_dots(...)
  rule <- rule_handle(x)
  left_out <- if (missing(newdata)) x$na.action
  newdata <- patients(newdata)
  found <- python("explain", rule = rule, new = new_rows(x, newdata, unseen), unseen = unseen)
  found <- lapply(found, function(parts) {
    as.data.frame(stats::napredict(left_out, `rownames<-`(as.matrix(parts), rownames(newdata))))
  })
  if (length(found) > 1) stats::setNames(found, x$arms[-1]) else found[[1]]
}

wants_interval <- function(interval) {
  if (is_name(interval)) interval <- c(FALSE, TRUE)[pmatch(interval, c("none", "confidence"))]
  if (!isTRUE(interval) && !isFALSE(interval)) {
    abort("interval must be TRUE or \"confidence\": one patient's own effect is never seen, so it cannot be bounded.")
  }
  interval
}

interval_frame <- function(found, arms, left_out) {
  table <- if (length(arms) > 1) do.call(cbind, stats::setNames(found$tables, arms)) else found$tables[[1]]
  as.data.frame(stats::napredict(left_out, `rownames<-`(as.matrix(table), found$rows)))
}

as_list <- function(arms) as.list(if (is.numeric(arms)) as.vector(unclass(arms)) else as.character(arms))

patients <- function(newdata) {
  if (is.null(newdata)) abort("A loaded rule holds no patients. Give newdata.")
  as_data_frame(newdata, "newdata")
}

is_read_in_r <- function(rule) inherits(rule, c("itr", "itr_net"))

# For Python: a fit's finished matrix, or the raw columns that a loaded rule reads.
new_rows <- function(object, newdata, unseen) {
  if (is_read_in_r(object)) {
    return(as_named_matrix(new_matrix(object, newdata, unseen, doubts = TRUE)))
  }
  own <- sapply(unlist(object$columns), simplify = FALSE, function(name) {
    as_vector(plain_column(column_of(newdata, name), name, name %in% object$factors))
  })
  own <- c(own, raw_columns(newdata[setdiff(intersect(unlist(object[["watched"]]), names(newdata)), names(own))]))
  if (length(own)) own else list(row = as_vector(seq_len(nrow(newdata)))) # a card with one arm for all reads nothing
}

# Each row's `effect` and index, as `score`; and its `arm`, if that is `asked` for with a budget and any capacity.
# Without intervals, even an old fit needs no refit.
predicted <- function(object, newdata, interval = FALSE, level = 0.95, asked = list(budget = 1), unseen = "raise") {
  newdata <- patients(newdata)
  if (length(asked)) asked$costs <- raw_columns(newdata[intersect(unlist(object[["cost_columns"]]), names(newdata))])
  rule <- if (inherits(object, "itr") && !interval) kept_rule(object)
  if (is.null(rule)) rule <- rule_handle(object)
  found <- python("predict", rule = rule, new = new_rows(object, newdata, unseen), interval = interval, level = level,
                  labels = as_vector(rownames(newdata)), unseen = unseen, asked = asked)
  c(found, list(rows = rownames(newdata)))
}
