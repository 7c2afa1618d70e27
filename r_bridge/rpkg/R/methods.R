#' Predict effects and recommend treatments
#'
#' Beyond the scores seen in the fit, the effect is held at the nearest end of the curve.
#'
#' @param object A fit from [itr()], or a rule from [load_itr()].
#' @param newdata A data frame, matched by name. The default is the rows used in the fit.
#' @param type The `"effect"` (treated minus untreated), or the `"recommendation"` in your own labels.
#' @param interval Whether to add an interval for the effect, which includes the error in the index.
#' @param level The interval's level.
#' @param budget Recommend treatment for at most this share of patients like those in the fit.
#' @param ... Must be empty.
#' @return A vector, missing where a covariate is; with `interval`, a data frame.
#' @inherit itr examples
#' @aliases predict.itr
#' @export
predict.itr_rule <- function(object, newdata = object$data, type = c("effect", "recommendation"), ...,
                             interval = FALSE, level = 0.95, budget = 1) {
  refuse_dots(...)
  type <- match.arg(type)
  newdata <- as_data_frame(newdata, "newdata")
  if (is.character(interval)) interval <- interval != "none"
  if (inherits(object, "itr")) {
    new <- as_named_matrix(new_matrix(object$design, newdata))
    rule <- if (isTRUE(interval)) handle(object) else object$shape
  } else {
    new <- sapply(object$columns, simplify = FALSE, function(name) {
      as_vector(plain_column(column_of(newdata, name), name, name %in% object$factors))
    })
    rule <- handle(object)
  }
  found <- python("predict", rule = rule, new = new, labels = as_vector(rownames(newdata)),
                  interval = interval, level = level, budget = budget)
  if (type == "recommendation") {
    return(object$arms[found$treat + 1])
  }
  if (interval) `rownames<-`(found$table, rownames(newdata)) else stats::setNames(found$effect, rownames(newdata))
}

#' Summarise and inspect a fit
#'
#' `summary()` states the rule in words and gives a verdict: whether the effect varies, and whether
#' personalising beats giving everyone the better arm. `intermediates()` gives each row's `pi`,
#' `mu`, `H1`, `H2`, score and doubly robust outcomes.
#'
#' @param object,x A fit from [itr()]. `summary()`, `print()` and `coef()` also take a rule from [load_itr()].
#' @param parm Names or positions of coefficients.
#' @param level The intervals' level.
#' @param ... Ignored.
#' @return `summary()` gives a list with `advice`, `rule`, `verdict`, `effect_varies`, `personalising_helps`,
#'   `warnings` and the data frames `index`, `roots`, `value`, `held_out` and `tests`.
#' @inherit itr examples
#' @aliases summary.itr
#' @export
summary.itr_rule <- function(object, ...) structure(python("summary", rule = handle(object)), class = "summary_itr")

#' @rdname summary.itr_rule
#' @export
print.itr_rule <- function(x, ...) {
  cat(in_r_words(x$text), "\n", sep = "")
  invisible(x)
}

#' @export
print.summary_itr <- print.itr_rule

#' @rdname summary.itr_rule
#' @importFrom stats vcov
#' @export
vcov.itr <- function(object, ...) with_index(object)$covariance

#' @rdname summary.itr_rule
#' @importFrom stats coef
#' @export
coef.itr_rule <- function(object, ...) with_index(object)$coefficients

# A flexible rule has no index. Asking Python for its coefficients gives the error that says what to use instead.
with_index <- function(object) {
  if (is.null(object$coefficients)) python("details", fit = handle(object), name = "coef")
  object
}

#' @rdname summary.itr_rule
#' @importFrom stats nobs
#' @export
nobs.itr <- function(object, ...) sum(object$keep)

#' @rdname summary.itr_rule
#' @importFrom stats confint
#' @export
confint.itr <- function(object, parm = seq_along(object$coefficients), level = 0.95, ...) {
  table <- index_table(object, level)
  percents <- paste(format(50 * (1 + c(-level, level)), trim = TRUE), "%")
  matrix(c(table$conf_low, table$conf_high), ncol = 2, dimnames = list(table$term, percents))[parm, , drop = FALSE]
}

index_table <- function(object, level) {
  if (identical(level, 0.95)) with_index(object)$table else index(object, level = level)
}

#' @rdname summary.itr_rule
#' @export
intermediates <- function(object) {
  `rownames<-`(python("details", fit = handle(object), name = "intermediates"), rownames(object$data))
}

#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' Tidy a fit, as broom does
#'
#' @param x A fit from [itr()].
#' @param newdata Rows to augment. The default is those used in the fit.
#' @param ... For `tidy()`, `conf.level`.
#' @return A data frame: the index for `tidy()`, one row on the whole fit for `glance()`, and the
#'   data with `.score`, `.effect` and `.recommendation` for `augment()`.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(400), x2 = rnorm(400), a = rbinom(400, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(400))
#' fit <- itr(y ~ x1 + x2, trial, treatment = "a")
#' tidy(fit)
#' glance(fit)
#' head(augment(fit))
#' @export
tidy.itr <- function(x, ...) {
  table <- as.data.frame(index_table(x, c(list(...)$conf.level, 0.95)[[1]]))
  stats::setNames(table, chartr("_", ".", names(table)))
}

#' @rdname tidy.itr
#' @export
glance.itr <- function(x, ...) {
  found <- summary(x)
  row <- list(
    nobs = nobs(x), anchor = x$anchor, bandwidth = x$bandwidth, converged = x$converged, roots = nrow(found$roots),
    share.treated = found$value$share_treated, value = found$value$estimate,
    held.out.value = found$held_out$estimate[[1]], p.value = found$tests$p_value[[1]],
    personalising.helps = found$personalising_helps
  )
  data.frame(lapply(row, function(cell) if (length(cell)) cell else NA))
}

#' @rdname tidy.itr
#' @export
augment.itr <- function(x, newdata = x$data, ...) {
  added <- list(
    .score = if (!is.null(x$coefficients)) unname(drop(new_matrix(x$design, newdata) %*% x$coefficients)),
    .effect = unname(stats::predict(x, newdata)),
    .recommendation = suppressWarnings(stats::predict(x, newdata, "recommendation"), "ExtrapolationWarning")
  )
  newdata[names(added)] <- added
  newdata
}
