#' Learn who should be treated
#'
#' Fits the doubly robust single-index model of Ghosh, Ma, Zhu and Wang, in which the treatment's
#' effect is any smooth curve of one score. The rule treats where that curve is positive.
#'
#' Factors, ordered or not, get treatment contrasts. A haven column whose values all have labels
#' is a factor. A fit survives [saveRDS()]: like an `lm` fit, it holds the rows that it used.
#'
#' @param formula `outcome ~ covariates`. The right side is the index.
#' @param data A data frame.
#' @param treatment The name of the column with the two arms.
#' @param ... Must be empty, so that the options below are named in full.
#' @param treated The label that counts as treated. Needed unless the labels are 0 and 1, -1 and 1, or logical.
#' @param method `"efficient"`; `"paper"` for Steps 1 to 6 as published; or `"flexible"`, which blends the
#'   index with a ridge and boosted trees, and gives no coefficients and no patient's interval.
#' @param shrink On weak evidence, move towards a simple score and a flat curve. `FALSE` gives the searched index.
#' @param propensity `"logistic"`, `"constant"`, a known number, a one-sided formula, a column's name
#'   or a vector of known values, a [parametric_model()], or a scikit-learn classifier from reticulate.
#'   The default is `"logistic"`, and for `"flexible"` boosted trees on top of that.
#' @param baseline The working mean of the untreated outcome: `"auto"` (the default), `"linear"`
#'   (the default for `"paper"`), `"constant"`, or any of the other forms of `propensity`.
#' @param confounders A one-sided formula of more covariates for each working model that has no formula of its own.
#' @param anchor The covariate whose coefficient is 1. The default is the first, or the strongest
#'   where the first cannot be told from 0.
#' @param kernel `"epanechnikov"`, `"quartic"` or `"triweight"`.
#' @param bandwidth The curve's bandwidth in the score's units. The default is by leave-one-out CV.
#' @param start Coefficients to start from, in place of the global search.
#' @param maximize Whether a larger outcome is better.
#' @param cost The benefit that treatment must exceed.
#' @param clip Hold propensities between `clip` and `1 - clip`.
#' @param weights,cluster A column's name or a vector: sampling weights, and cluster labels.
#' @param missing `"drop"` rows with missing values, with a warning, or `"raise"` an error.
#' @param seed For the search, folds and bootstraps. R's own random numbers are not touched.
#' @return An object of class `itr`. See [predict.itr()], [summary.itr()] and [inference].
#' @examplesIf itr_available()
#' set.seed(1)
#' trial <- data.frame(x1 = rnorm(400), x2 = rnorm(400), a = rbinom(400, 1, 0.5))
#' trial$y <- with(trial, x1 + a * ((x1 + x2)^2 - 2) + rnorm(400))
#' fit <- itr(y ~ x1 + x2, trial, treatment = "a")
#' summary(fit)
#' predict(fit, data.frame(x1 = c(0, 2), x2 = 0), type = "recommendation")
#' plot(fit)
#' @export
itr <- function(formula, data, treatment, ..., treated = NULL, method = "efficient", shrink = TRUE,
                propensity = NULL, baseline = NULL, confounders = NULL, anchor = NULL, kernel = "epanechnikov",
                bandwidth = NULL, start = NULL, maximize = TRUE, cost = 0, clip = NULL, weights = NULL,
                cluster = NULL, missing = "drop", seed = 0) {
  refuse_dots(...)
  force(treatment)
  options <- mget(setdiff(names(formals()), c("formula", "data", "...")))
  study <- study_inputs(formula, data, options)
  found <- python("fit", inputs = study$inputs)
  fit <- new_rule(found, "itr")
  if (!is.null(found$covariance)) dimnames(found$covariance) <- list(found$names, found$names)
  kept <- c(
    study[c("inputs", "design", "data", "keep")], 
    found[intersect(c("covariance", "anchor", "converged", "bandwidth"), names(found))],
    list(arms = arm_labels(study, found$treated), formula = formula, call = match.call())
  )
  fit[names(kept)] <- kept
  fit$options <- Map(portable_option, options, names(options))
  fit
}

refuse_dots <- function(...) {
  if (...length()) abort(paste0("There is no option '", toString(...names()), "'. Name each in full: see ?itr."))
}

# The layout of a saved fit. Raise it only together with code that still reads the older ones.
layout_version <- 2L

new_rule <- function(found, class) {
  live <- new.env(parent = emptyenv())
  live$handle <- found$handle
  structure(
    list(
      coefficients = if (!is.null(found$coef)) stats::setNames(found$coef, found$names), table = found$table,
      shape = found$shape, arms = unlist(found$arms), text = found$text, live = live, version = layout_version
    ),
    class = c(class, "itr_rule")
  )
}

# The Python object behind a rule. After readRDS() it is gone, and is made again from what R kept.
handle <- function(object) {
  if (!inherits(object, "itr_rule")) abort(paste0("Expected the result of itr(), not ", class(object)[[1]], "."))
  if (object$version > layout_version) abort("This fit was saved by a newer itrstat. Upgrade the package.")
  live <- object$live
  if (reticulate::py_is_null_xptr(live$handle)) {
    if (inherits(object, "itr")) {
      inputs <- object$inputs
      if (object$version == 1) inputs$options$shrink <- FALSE # layout 1 always held the searched index
      found <- suppressWarnings(python("fit", inputs = inputs), "itrstat_warning")
      if (!isTRUE(all.equal(found$shape$coef, object$shape$coef, tolerance = 1e-5))) {
        caution("This itrstat fits the saved data differently, so new inference describes a refit.", "RefitWarning")
      }
    } else {
      found <- python("restore", text = object$json)
    }
    live$handle <- found$handle
  }
  live$handle
}

#' Read a rule saved from Python or the command line
#'
#' @param path A JSON file written by `fit.save()` or `itrstat fit --save`.
#' @return A rule that can [predict()][predict.itr()], print, [summary()][summary.itr()] and plot.
#' @examples
#' \dontrun{
#' rule <- load_itr("rule.json")
#' predict(rule, patients, type = "recommendation")
#' }
#' @export
load_itr <- function(path) {
  found <- python("read", path = path.expand(path))
  rule <- new_rule(found, NULL)
  rule[c("columns", "factors", "json")] <- found[c("columns", "factors", "json")]
  rule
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
