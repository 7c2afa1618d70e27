#' Summarise and inspect a fit
#'
#' `summary()` gives the advice, states the rule in words, and says whether the effect varies and whether
#' personalising beats giving everyone the better arm.
#'
#' `fitted()` is the outcome that the untreated mean and the effect give each patient in their own arm, and
#' `residuals()` is what is left. A censored or missing outcome, or a rate, enters both in its doubly robust form.
#'
#' @param object,x,formula A fit from [itr()]. What needs no data also takes a rule from [load_itr()].
#' @param parm Names or positions of coefficients.
#' @param level The intervals' level. A summary's is 0.95.
#' @param ... Must be empty.
#' @return `summary()` gives a list with `advice`, its `grade` (`"shown"`, `"likely"`, `"one arm"` or `"unclear"`),
#'   `rule`, `verdict`, `effect_varies`, `personalising_helps`, `ratio_varies`, `follows_risk`, `shared_index`,
#'   `warnings`, the printed tables `results` and `strategies`, and the data frames
#'   `index`, `roots`, `crossings`, `value`, `held_out`, `probabilities` and `tests`.
#' @inherit itr examples
#' @aliases summary.itr
#' @export
summary.itr_rule <- function(object, ..., level = 0.95) {
  ignore_dots(...)
  if (!identical(level, 0.95)) abort("A summary's intervals are at 95%. Give level to confint() or held_out_value().")
  structure(python("summary", rule = rule_handle(object)), class = "summary_itr")
}

#' @rdname summary.itr_rule
#' @export
print.itr_rule <- function(x, ...) {
  ignore_dots(...)
  cat(in_r_words(x$text), "\n", sep = "")
  invisible(x)
}

#' @export
print.summary_itr <- print.itr_rule

#' @rdname summary.itr_rule
#' @importFrom stats vcov
#' @export
vcov.itr <- function(object, ...) {
  ignore_dots(...)
  if (!is.null(object[["contrasts"]])) abort("Each arm has its own index. Ask one arm's fit, fit[label].")
  with_index(object)$covariance
}

#' @rdname summary.itr_rule
#' @importFrom stats coef
#' @export
coef.itr_rule <- function(object, ...) {
  ignore_dots(...)
  with_index(object)$coefficients
}

# A flexible rule has no index. Asking Python for its coefficients gives the error that says what to use instead.
# The warnings of an index that was fitted beside the rule are given once, when it is first asked for.
with_index <- function(object) {
  if (is.null(object$coefficients)) python("details", fit = rule_handle(object), name = "coef")
  if (length(object[["index_warnings"]]) && is.null(object$live$has_warned)) {
    assign("has_warned", TRUE, envir = object$live)
    for (warned in object$index_warnings) caution(in_r_words(warned[[2]]), warned[[1]])
  }
  object
}

#' @rdname summary.itr_rule
#' @importFrom stats nobs
#' @export
nobs.itr_rule <- function(object, ...) {
  if (inherits(object, "itr")) sum(object$keep) else python("count_rows", rule = rule_handle(object))
}

#' @rdname summary.itr_rule
#' @importFrom stats confint
#' @export
confint.itr_rule <- function(object, parm = TRUE, level = 0.95, ...) {
  ignore_dots(...)
  as_bounds(index_table(object, level), level)[parm, , drop = FALSE]
}

as_bounds <- function(table, level) {
  percents <- paste(format(50 * (1 + c(-level, level)), trim = TRUE), "%")
  matrix(c(table$conf_low, table$conf_high), ncol = 2, dimnames = list(row_labels(table), percents))
}

row_labels <- function(table) {
  do.call(paste, c(unname(as.list(table)[intersect(c("arm", "refit", "term"), names(table))]), sep = ": "))
}

index_table <- function(object, level) {
  if (identical(level, 0.95)) with_index(object)$table else as.data.frame(index(object, level = level))
}

#' What lies behind a fit, row by row
#'
#' Gives the working models and the scores of each row that the fit used.
#'
#' @param object A fit from [itr()].
#' @return A data frame with the propensity `pi`, the untreated mean `mu`, the paper's `H1` and `H2`, the index as
#'   `score`, the `effect`, and the doubly robust score under each arm.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' head(intermediates(fit))
#' @export
intermediates <- function(object) {
  found <- python("details", fit = handle_with_data(object), name = "intermediates")
  `rownames<-`(found, rownames(object$data))
}

#' @rdname summary.itr_rule
#' @importFrom stats fitted
#' @export
fitted.itr <- function(object, ...) outcome_part(object, "fitted", ...)

#' @rdname summary.itr_rule
#' @importFrom stats residuals
#' @export
residuals.itr <- function(object, ...) outcome_part(object, "residuals", ...)

outcome_part <- function(object, part, ...) {
  refuse_dots(...)
  values <- python("fitted", fit = handle(object))[[part]]
  stats::napredict(object$na.action, stats::setNames(values, rownames(object$data)))
}

#' @rdname summary.itr_rule
#' @importFrom stats formula
#' @export
formula.itr <- function(x, ...) {
  terms <- c(attr(x$design$terms, "term.labels"), vapply(offsets_in(x$formula), deparse1, ""))
  stats::reformulate(terms, x$formula[[2]], env = environment(x$formula))
}

#' @rdname summary.itr_rule
#' @importFrom stats terms
#' @export
terms.itr <- function(x, ...) stats::terms(formula(x), ...)

#' @rdname summary.itr_rule
#' @importFrom stats model.frame
#' @export
model.frame.itr <- function(formula, ...) {
  refuse_dots(...)
  frozen <- `environment<-`(stats::formula(formula), environment(formula$design$terms))
  stats::model.frame(frozen, formula$data, na.action = stats::na.pass)
}

#' @rdname summary.itr_rule
#' @importFrom stats model.matrix
#' @export
model.matrix.itr <- function(object, ...) {
  refuse_dots(...)
  new_matrix(object, object$data)
}
