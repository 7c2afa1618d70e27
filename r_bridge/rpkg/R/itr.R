#' Learn who should be treated
#'
#' Fits the treatment's effect as a sum of simple terms, as many as the evidence supports. Where the data clearly
#' follow one index, it is the doubly robust single-index model of Ghosh, Ma, Zhu and Wang, in which the effect is any
#' smooth curve of that index. The rule treats where the effect is positive.
#'
#' Factors, ordered or not, get treatment contrasts. A haven column whose values all have labels
#' is a factor. Whatever a term learns from the rows, such as `mean(age)`, is frozen at the fit, and so are
#' its constants. A fit survives [saveRDS()]: it holds its whole rule with its summary and, like an `lm` fit, the rows
#' that it used.
#'
#' @param formula `outcome ~ covariates`, or `Surv(time, status) ~ covariates`. The rule may use the right side. A
#'   status that is a factor gives competing events, as in survival: its first level is censoring. For a count,
#'   `offset(log(years))` gives the exposure.
#' @param data A data frame. Without one, variables come from the formula's environment.
#' @param treatment The arms: a column, bare or in quotes, an expression of columns, or a vector.
#' @param ... Must be empty, so that the options below are named in full.
#' @param treated The label that counts as treated. Needed unless the labels are 0 and 1, -1 and 1, or logical.
#' @param control The label that the other arms are compared with. Needed for three arms or more, up to 20.
#'   They are fitted together, so it only says how effects are reported: `fit[label]` is one arm's against it.
#' @param event In place of `Surv()`: 1 or `TRUE` where the outcome is the time of an event. With a factor as the
#'   status of `Surv()`, the state of interest; the default is the first after censoring, and the others compete.
#' @param competing The events that rule it out, given as `event` is, as in `competing = status == 3`. The outcome is
#'   then one less the event's cumulative incidence, or the horizon less the time lost to the event.
#' @param family The kind of an outcome that is not a time. `"auto"` is a `"count"` if there is an exposure,
#'   `"ordinal"` for an ordered factor or with `utilities`, and otherwise a `"number"` or a yes/no outcome.
#' @param exposure For a count, each patient's time at risk, given as `weights` are. The outcome is then the rate.
#' @param utilities For ordered levels, what each is worth, as in `c(dead = 0, dependent = 0.4, well = 1)`. The outcome
#'   is the mean utility. The default is each level's rank, or its own number if they are consecutive whole numbers.
#' @param horizon For a censored outcome, the time to look up to.
#' @param target The `"mean"` time free of the event up to the horizon, or the `"probability"` of being free of it then.
#' @param method `"efficient"`; `"paper"` for Steps 1 to 6 as published; or `"flexible"`, which adds
#'   boosted trees to the sum of terms, and gives no coefficients.
#' @param shrink On weak evidence, move towards one effect for everyone. `FALSE` gives the searched index.
#' @param scale On which the effect is taken to be simple: `"absolute"` for a difference, `"relative"` for the odds,
#'   hazard or rate ratio of any outcome but a number, or `"auto"` to start from that ratio and follow the evidence.
#' @param shared_index `TRUE` is one index, with a curve for each arm. With several arms, `FALSE` gives each its own
#'   terms. The default lets the evidence choose.
#' @param propensity `"logistic"`, `"constant"`, a known number, a one-sided formula, a column's name
#'   or a vector of known values, a [parametric_model()], or a scikit-learn classifier from reticulate.
#'   The default is a logistic regression with any further terms that the evidence supports. With several arms,
#'   known values are a named vector, a list or a matrix, by arm.
#' @param baseline The working mean of the untreated outcome: `"auto"` (the default), `"linear"`
#'   (the default for `"paper"`), `"constant"`, or any of the other forms of `propensity`.
#' @param confounders A one-sided formula of more covariates for each working model that has no formula of its own.
#' @param anchor The covariate whose coefficient is 1. The default is the first, or the strongest
#'   where the first cannot be told from 0.
#' @param kernel `"epanechnikov"`, `"quartic"` or `"triweight"`.
#' @param bandwidth The curve's bandwidth in the index's units. The default is by leave-one-out CV.
#' @param start Coefficients to start from, in place of the global search.
#' @param maximize Whether a larger outcome is better. By default it is taken to be, with a warning if the outcome's
#'   name or label suggests a harm, such as a death.
#' @param cost The benefit that treatment must exceed: a number, or a column with each patient's own, which new
#'   patients then need too. A named vector or list gives each arm's.
#' @param clip Hold propensities between `clip` and `1 - clip`.
#' @param weights,cluster Sampling weights, and cluster labels: given as `treatment` is, or as `~ site`.
#' @param missing `"drop"` rows with missing values, with a warning; `"raise"` an error; or `"keep"` those that
#'   lack covariates or the outcome, so that every result is for all the patients: see [tipping_point()].
#' @param subset,na.action As in [lm()]. `na.fail` is `missing = "raise"`, and `na.pass` is `"keep"`.
#' @param seed For the search, folds and bootstraps. R's own random numbers are not touched.
#' @param labels The words that people read for each column, such as `c(day30 = "deaths within 30 days")`, for
#'   the summary, the plots and the report. They add to the columns' own `label` attributes, as haven's have. The name
#'   `patients` gives another word for them, as in `c(patients = "voters")`.
#' @return An object of class `itr`. See [predict.itr()], [summary.itr()] and [inference].
#' @examplesIf itr_available()
#' set.seed(1)
#' trial <- data.frame(x1 = rnorm(400), x2 = rnorm(400), a = rbinom(400, 1, 0.5))
#' trial$y <- with(trial, x1 + a * ((x1 + x2)^2 - 2) + rnorm(400))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' summary(fit)
#' predict(fit, data.frame(x1 = c(0, 2), x2 = 0), type = "recommendation")
#' plot(fit)
#' @export
itr <- function(formula, data, treatment, ..., treated = NULL, control = NULL, event = NULL, horizon = NULL,
                target = "mean", competing = NULL, family = "auto", exposure = NULL, utilities = NULL,
                method = "efficient", shrink = TRUE, scale = "auto", shared_index = NULL,
                propensity = NULL, baseline = NULL, confounders = NULL, anchor = NULL, kernel = "epanechnikov",
                bandwidth = NULL, start = NULL, maximize = NULL, cost = 0, clip = NULL, weights = NULL, cluster = NULL,
                missing = "drop", seed = 0, labels = NULL, subset = NULL,
                na.action = NULL) { # nolint: object_name_linter.
  refuse_dots(...)
  study <- study_of_call(environment(), setdiff(names(formals()), c("formula", "data", "...")))
  study$inputs$terms <- study_terms(study)
  found <- python("fit", inputs = with_covariates(study$inputs, study))
  kept <- c(study[names(study) != "treatment"], list(arms = arm_labels(study, found$arm), call = match.call()))
  with_parts(new_rule(found, "itr"), c(kept, found[c("arm", "gaps", "experience", "watched", "json")]))
}

# Python also gets the columns as they came, and their terms: a card asks about them, and a new study is read by them.
with_covariates <- function(inputs, study) {
  design <- design_of(study)
  data <- study$data[setdiff(names(study$data), c(inputs$treatment, names(inputs$named)))]
  coded <- intersect(declared_factors(design$terms), names(Filter(is.numeric, data)))
  data[coded] <- lapply(coded, function(name) factor(new_columns(design, study$data)[[name]]))
  inputs$named <- c(inputs$named, raw_columns(data))
  inputs$x$uses <- as_uses(design$uses) # which layout 1 lacks
  if (is.null(inputs[["terms"]])) inputs$terms <- study_terms(study) # as before layout 5
  inputs
}

# The layout of a saved fit. Raise it only together with code that still reads the older ones.
layout_version <- 5L

with_parts <- function(rule, parts) {
  rule[names(parts)] <- parts
  rule
}

# All that R keeps as plain data, so that a restored rule prints and predicts as it did.
new_rule <- function(found, class) {
  live <- new.env(parent = emptyenv())
  live$handle <- found$handle
  kept <- found[c("table", "contrasts", "text", "anchor", "converged", "bandwidth", "covariance", "index_warnings")]
  kept <- c(kept[!is.na(names(kept))], if (length(found$cost_columns)) found["cost_columns"])
  if (!is.null(kept$covariance)) dimnames(kept$covariance) <- list(found$names, found$names)
  coefficients <- found$coef
  if (is.matrix(coefficients)) {
    dimnames(coefficients) <- list(found$names, unlist(found$arms)[-1])
  } else if (length(coefficients)) {
    names(coefficients) <- found$names
  }
  structure(
    c(list(coefficients = coefficients, arms = unlist(found$arms), live = live, version = layout_version), kept),
    class = c(class, "itr_rule")
  )
}

#' @rdname itr
#' @param x A fit or a loaded rule.
#' @param i The label of an arm other than the control.
#' @export
`[.itr_rule` <- function(x, i) {
  arm <- if (!missing(i) && length(i) == 1) match(as_utf8(as.character(i)), as_utf8(as.character(x$arms))) else NA
  if (is.null(x[["contrasts"]])) {
    return(if (arm %in% 2 && is.character(i)) x else unclass(x)[i])
  }
  if (isTRUE(arm > 1)) {
    return(one_arm(x, arm))
  }
  if (arm %in% 1 || is_name(i) && !i %in% names(x)) {
    abort(paste0("'", i, "' is not an arm to compare with the control. Choose from ", toString(x$arms[-1]), "."))
  }
  unclass(x)[i]
}

one_arm <- function(x, arm) {
  one <- new_rule(x$contrasts[[arm - 1]], setdiff(class(x), "itr_rule"))
  shared <- setdiff(names(x), c(names(one), "contrasts", "policy", "inputs", "na.action", "json"))
  one$kept <- x$contrasts[[arm - 1]][["kept"]]
  one$shape <- x$contrasts[[arm - 1]][["shape"]]
  one <- with_parts(one, c(unclass(x)[shared], list(arms = x$arms[c(1, arm)], whole = x, position = arm - 1)))
  if (inherits(x, "itr")) {
    rows <- x[["arm"]] %in% c(0, arm - 1)
    one$keep[x$keep] <- rows
    one[c("data", "weights", "arm")] <- list(x$data[rows, , drop = FALSE], x$weights[rows], 1 * (x[["arm"]][rows] > 0))
  }
  one
}

# The Python object behind a rule, with its data if it has any. After readRDS() it is gone, and is made again.
handle <- function(object) {
  if (inherits(object, "itr_regime")) {
    return(regime_handle(object, needs_data = TRUE))
  }
  if (inherits(object, "itr_validation")) {
    return(validation_handle(object))
  }
  check_rule(object)
  live <- object$live
  if (!is.null(object$whole)) {
    return(python("contrast", rule = handle(object$whole), position = object$position))
  }
  if (is_gone(live$handle)) {
    live$handle <- if (inherits(object, "itr")) {
      refit(object)
    } else if (inherits(object, "itr_net")) {
      suppressWarnings(weigh(object$fits, object$exchange), "DataWarning")$handle
    } else if (!is.null(object$regime)) {
      rules <- python("stage_rules", text = object$regime, stage = object$stage)
      Find(function(found) found$path == object$path, rules)$handle
    } else {
      python("restore", text = object$json)
    }
  }
  if (isTRUE(live$differs)) {
    caution(paste(
      "This version of itrstat fits the saved data differently. The rule and its predicted effects are as they were",
      "saved, and everything else in this result comes from a refit. To use the new fit throughout, call itr() again."
    ), "RefitWarning")
  }
  live$handle
}

# The same for what needs no data. Since layout 5 a fit holds its whole saved rule, and so is not fitted again.
rule_handle <- function(object) {
  if (inherits(object, "itr_regime")) {
    return(regime_handle(object))
  }
  check_rule(object)
  live <- object$live
  if (!is.null(object$whole)) {
    return(python("contrast", rule = rule_handle(object$whole), position = object$position))
  }
  if (is.null(object[["json"]]) || !(is_gone(live$handle) || isTRUE(live$differs))) {
    return(handle(object))
  }
  if (is_gone(live$saved)) live$saved <- python("restore", text = object$json)
  live$saved
}

check_rule <- function(object) {
  if (!inherits(object, "itr_rule")) abort(paste0("Expected the result of itr(), not ", class(object)[[1]], "."))
  if (object$version > layout_version) abort("This fit was saved by a newer itrstat. Upgrade the package.")
}

is_gone <- function(handle) is.null(handle) || reticulate::py_is_null_xptr(handle)

# The saved data are fitted again, and Python puts the saved rule back in place of the new one if they differ.
refit <- function(object) {
  inputs <- object$inputs
  if (object$version == 1) inputs$options$shrink <- FALSE # layout 1 always held the searched index
  if (object$version < 3) inputs$options$scale <- "absolute" # and no effect followed risk before layout 3
  saved <- if (is.null(object[["json"]])) kept_rule(object) else python("restore", text = object$json)
  found <- suppressWarnings(python("refit", inputs = with_covariates(inputs, object), saved = saved), "itrstat_warning")
  live <- object$live
  live$differs <- found$differs
  found$handle
}

# Before layout 5 a fit kept only each arm's effect and threshold, which before layout 3 were one `shape`.
kept_rule <- function(fit) {
  contrasts <- if (is.null(fit[["contrasts"]])) list(fit) else fit[["contrasts"]]
  kept <- lapply(contrasts, function(one) if (is.null(one[["kept"]])) one[["shape"]] else one[["kept"]])
  if (!is.null(kept[[1]])) list(kept = kept, arms = as_list(fit$arms), policy = fit[["policy"]])
}

#' Read a saved rule
#'
#' @param path A JSON file written by [save_itr()], Python's `fit.save()` or `itrstat fit --save`.
#' @return A rule that can [predict()][predict.itr()], print, [summary()][summary.itr()] and plot; or a
#'   [regime][fit_stages()], if the file holds one.
#' @examples
#' \dontrun{
#' rule <- load_itr("rule.json")
#' predict(rule, patients, type = "recommendation")
#' }
#' @export
load_itr <- function(path) {
  found <- python("read", path = path.expand(path))
  if (isTRUE(found$is_regime)) {
    return(new_regime(found))
  }
  with_parts(new_rule(found, NULL), found[c("columns", "factors", "watched", "json")])
}

#' A working model with a few parameters
#'
#' As a `baseline` it is fitted on the untreated rows by estimating equations, and as a
#' `propensity` by maximum likelihood.
#'
#' @param mean `function(x, parameters)`, giving one value for each row of the covariate matrix `x`.
#' @param start Where to start the fit.
#' @param weights For a baseline, `function(x, parameters)` giving the GEE weights: one column for
#'   each parameter, or one vector that multiplies the gradient. The default is least squares.
#' @return A model to pass to [itr()].
#' @examples
#' parametric_model(function(x, alpha) alpha[1] * exp(alpha[2] * x[, 1]), start = c(1, 0))
#' @export
parametric_model <- function(mean, start, weights = NULL) {
  list(`_kind` = "parametric", mean = mean, start = as_vector(start), weights = weights)
}

#' The paper's birth-weight study
#'
#' The 1,394 unmarried mothers among the Pennsylvania births of Almond, Chay and Lee (2005), in the
#' extract of Cattaneo (2010). The file is read from the Python package statsmodels.
#'
#' @param path A copy of that extract, to read instead.
#' @return A data frame with `bweight`, `mbsmoke` and the paper's nine covariates.
#' @examplesIf itr_available() && reticulate::py_module_available("statsmodels")
#' head(birthweight())
#' @export
birthweight <- function(path = NULL) python("birthweight", path = path)
