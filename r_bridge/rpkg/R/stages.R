#' Learn a regime over several decisions
#'
#' Backward induction for a sequentially randomised trial (SMART), or an observational study of the same shape.
#' The last stage is fitted as by [itr()], and each earlier one to the outcome that the patient would have had under
#' the later rules. Where an arm was not on offer on some paths, each set of options gets its own rule. Those who stay
#' in the study stand in for those who leave, by their history.
#'
#' A regime has `print()`, `summary()`, `plot()`, [`predict()`][predict.itr_regime()] and `nobs()` methods, and
#' [held_out_value()], [save_itr()] and [report()] take it.
#' `regime[["a2"]]` is that stage's rule. Only the last stage has intervals.
#'
#' @param data A data frame with one row for each patient.
#' @param outcome The column of a number, a 0/1 outcome, a count or ordered levels, as a name or as text.
#' @param stages A list of [itr_stage()]s, in the order of time.
#' @param ... Options of [itr()]. `family`, `exposure`, `utilities`, `weights`, `cluster`, `missing`, `maximize`,
#'   `seed` and `labels` are for the whole study. Those that [itr_stage()] takes are every stage's default. Name a
#'   column as text.
#' @return An object of class `itr_regime`.
#' @examplesIf itr_available()
#' set.seed(1)
#' trial <- data.frame(x = rnorm(600), z = rnorm(600), a1 = rbinom(600, 1, 0.5))
#' trial$a2 <- ifelse(trial$z < 1, rbinom(600, 1, 0.5), NA)
#' trial$y <- with(trial, a1 * x + ifelse(z < 1, a2 * (z + 0.5), 0) + rnorm(600))
#' stages <- list(itr_stage(~x, a1), itr_stage(~ x + z + a1, a2, eligible = z < 1))
#' regime <- fit_stages(trial, y, stages)
#' summary(regime)
#' predict(regime, data.frame(x = 0, z = 0.5, a1 = 1), stage = "a2", type = "recommendation")
#' @export
fit_stages <- function(data, outcome, stages, ...) {
  data <- as_data_frame(data, "data")
  stages <- plain_stages(stages, data)
  outcome <- substitute(outcome)
  is_censored <- call_name(outcome) == "Surv" # which Python refuses, with the reason
  inputs <- list(
    columns = raw_columns(data), rows = nrow(data), stages = stages,
    outcome = if (is_censored) "" else column_name(outcome, names(data), parent.frame()),
    options = c(stage_options(...), if (is_censored) list(event = "status"))
  )
  regime <- new_regime(python("fit_stages", inputs = inputs))
  regime$like <- lapply(data[names(regime$arms)], function(column) if (!is.list(column)) column[0])
  regime$inputs <- inputs
  regime
}

plain_stages <- function(stages, data) {
  if (inherits(stages, "itr_stage")) stages <- list(stages)
  if (!is.list(stages) || !length(stages) || !all(vapply(stages, inherits, TRUE, "itr_stage"))) {
    abort("stages must be a list in the order of time, as in list(itr_stage(~ age, a1), ...).")
  }
  lapply(unname(stages), function(stage) {
    stage$treatment <- column_name(stage$treatment, names(data), stage$env)
    stage$eligible <- if (!is.null(stage$eligible)) condition_text(stage$eligible, names(data), stage$env)
    unclass(stage)[names(stage) != "env"]
  })
}

#' One decision of a regime
#'
#' Says what may tailor a decision, and who faces it, for [fit_stages()].
#'
#' @param formula What may tailor the decision, as in `~ age + a1`. It may use arithmetic, `I()`, `factor()`, `poly()`,
#'   `scale()`, `log()` and the like. Compute any other term as a column.
#' @param treatment The column of the stage's arm, which is `NA` for those who did not face the decision.
#' @param eligible Who faced it: a 0/1 or logical column, or a condition such as `score > 10`. The default is everyone.
#' @param ... The options of [itr()] that belong to one decision: `method`, `treated`, `control`, `propensity`,
#'   `baseline`, `confounders`, `cost`, `clip`, `shrink`, `scale`, `shared_index`, `anchor`, `kernel`, `bandwidth` and
#'   `start`. Name a column as text.
#' @return A stage, to pass to [fit_stages()] or [validate()].
#' @examplesIf itr_available()
#' second <- itr_stage(~ age + a1 + symptoms, a2, eligible = responded == 0, propensity = 0.5)
#' @export
itr_stage <- function(formula, treatment, eligible = NULL, ...) {
  if (!inherits(formula, "formula") || length(formula) != 2) abort("A stage starts with a formula such as ~ age + sex.")
  if (missing(treatment)) abort("Name the stage's treatment, as in itr_stage(~ age, a1).")
  given <- list(formula = formula_text(formula), treatment = substitute(treatment), eligible = substitute(eligible))
  structure(c(given, stage_options(...), env = parent.frame()), class = "itr_stage")
}

stage_options <- function(...) {
  options <- or_abort(list(...), "Name a column as text, as in weights = \"w\".")
  if (length(options) && (is.null(names(options)) || !all(nzchar(names(options))))) abort("Name each option.")
  Map(stage_option, options, names(options))
}

# Several arms become a list, and values by name a mapping.
stage_option <- function(given, name) {
  if (inherits(given, "formula")) {
    return(formula_text(given))
  }
  if (name %in% c("treated", "control") && length(given)) {
    return(as.list(if (is.factor(given)) as.character(given) else if (is.logical(given)) 1 * given else unname(given)))
  }
  is_by_row <- name == "propensity" && length(given) > 20 # as fitted() gives them, under the rows' names
  may_have_names <- name %in% c("cost", "propensity", "labels", "start", "utilities")
  is_by_name <- may_have_names && !is.null(names(given)) && !is_by_row
  if (is_by_name) as.list(given) else given
}

# Every column that Python could read. One that it cannot is absent if a formula names it.
raw_columns <- function(data) {
  is_plain <- vapply(data, function(one) !is_time(one) && is.atomic(one) && !is.complex(one) && NCOL(one) == 1, TRUE)
  Map(function(column, name) as_vector(plain_column(column, name)), data[is_plain], names(data)[is_plain])
}

# The layout of a saved regime. Its rules and summary are Python's saved form, which every later release reads.
regime_layout <- 1L

new_regime <- function(found) {
  live <- new.env(parent = emptyenv())
  live$handle <- found$handle
  kept <- list(json = found$json, text = found$text, nobs = found$nobs, arms = lapply(found$arms, unlist))
  structure(c(kept, live = live, version = regime_layout), class = "itr_regime")
}

# The Python object behind a regime. After readRDS() it is the saved one, or a refit for what needs the data.
regime_handle <- function(regime, needs_data = FALSE) {
  if (regime$version > regime_layout) abort("This regime was saved by a newer itrstat. Upgrade the package.")
  live <- regime$live
  if (!is_gone(live$handle)) {
    return(live$handle)
  }
  if (is_gone(live$saved)) live$saved <- python("restore_regime", text = regime$json)
  if (!needs_data || is.null(regime$inputs)) {
    return(live$saved)
  }
  if (is_gone(live$refit)) {
    found <- suppressWarnings(python("fit_stages", inputs = regime$inputs), "itrstat_warning")
    words <- gsub("(?<=\\d)\\.0\\b|\\s", "", c(found$text, regime$text), perl = TRUE) # an arm 1 was once written 1.0
    if (words[[1]] != words[[2]]) {
      caution("This itrstat fits the saved data differently, so new inference describes a refit.", "RefitWarning")
    }
    live$refit <- found$handle
  }
  live$refit
}

#' Apply or draw a regime
#'
#' `predict()` advises on one stage, from the history so far. `plot()` draws the patients' paths, and each rule.
#'
#' @param object,x A regime from [fit_stages()] or [load_itr()].
#' @param newdata Patients with their history so far. Nothing later is needed.
#' @param stage The treatment of the stage to advise on, as text.
#' @param type `"effect"`, of each arm against the control among the patient's options, or `"recommendation"`. Both
#'   are `NA` for a patient who is not eligible.
#' @param ... For `predict()`, must be empty.
#' @param interval,level Whether to give an interval for the effect, and its level.
#' @param unseen As for [predict.itr()].
#' @return `predict()` gives an answer for each row of `newdata`.
#' @export
predict.itr_regime <- function(object, newdata, stage = NULL, type = c("effect", "recommendation"), ...,
                               interval = FALSE, level = 0.95, unseen = "raise") {
  refuse_dots(...)
  type <- match.arg(type)
  interval <- wants_interval(interval)
  if (type == "recommendation" && interval) abort("Only type = \"effect\" has an interval.")
  if (missing(newdata)) abort("Give newdata: the patients, with their history so far.")
  newdata <- as_data_frame(newdata, "newdata")
  found <- python(
    "predict_stage", regime = regime_handle(object), columns = raw_columns(newdata), rows = nrow(newdata),
    stage = stage, interval = interval, level = level, unseen = unseen
  )
  if (type == "recommendation") {
    like <- object$like[[found$stage]]
    arms <- object$arms[[found$stage]][found$arm + 1]
    if (is.numeric(like)) arms <- as.double(arms)
    return(if (is.factor(like)) factor(arms, levels(like)) else if (is.logical(like)) arms > 0 else arms)
  }
  if (interval) {
    return(interval_frame(list(tables = found$effects, rows = rownames(newdata)), names(found$effects), NULL))
  }
  effects <- `rownames<-`(do.call(cbind, lapply(found$effects, `[[`, "estimate")), rownames(newdata))
  if (ncol(effects) > 1) effects else stats::setNames(c(effects), rownames(newdata))
}

#' @export
`[[.itr_regime` <- function(x, i) {
  if (!is_name(i) || !i %in% names(.subset2(x, "arms"))) {
    return(.subset2(x, i))
  }
  rules <- lapply(python("stage_rules", text = .subset2(x, "json"), stage = i), function(found) {
    parts <- c(found[c("columns", "factors", "watched", "path")], list(regime = .subset2(x, "json"), stage = i))
    with_parts(new_rule(found, NULL), parts)
  })
  if (length(rules) > 1) stats::setNames(rules, vapply(rules, `[[`, "", "path")) else rules[[1]]
}

#' @export
print.itr_regime <- function(x, ...) print.itr_rule(x, ...)

#' @export
summary.itr_regime <- function(object, ...) {
  ignore_dots(...)
  structure(python("summary", rule = regime_handle(object)), class = "summary_itr")
}

#' @export
nobs.itr_regime <- function(object, ...) object$nobs

#' @rdname predict.itr_regime
#' @export
plot.itr_regime <- function(x, level = 0.95, ...) {
  plotted(x, python("regime_figure", regime = regime_handle(x), level = level), ...)
}
