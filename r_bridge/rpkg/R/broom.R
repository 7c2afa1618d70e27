#' @importFrom generics tidy
#' @export
generics::tidy

#' @importFrom generics glance
#' @export
generics::glance

#' @importFrom generics augment
#' @export
generics::augment

#' @importFrom generics explain
#' @export
generics::explain

#' Tidy a fit, as broom does
#'
#' @param x A fit from [itr()], or a rule from [load_itr()]. `tidy()` also takes a fit from [cal()].
#' @param newdata,data Rows to augment. The default is those used in the fit.
#' @param ... For `tidy()`, `conf.int` and `conf.level`.
#' @return A data frame: the index for `tidy()`, one row on the whole fit for `glance()`, and the
#'   data with `.score`, `.effect` and `.recommendation` for `augment()`.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(400), x2 = rnorm(400), a = rbinom(400, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(400))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' tidy(fit)
#' glance(fit)
#' head(augment(fit))
#' @aliases tidy.itr
#' @export
tidy.itr_rule <- function(x, ...) tidied(function(level) index_table(x, level), list(...))

tidied <- function(table_at, given, has_anchor = TRUE) {
  moot <- c("effects", "parametric", if (isFALSE(given$exponentiate)) "exponentiate") # mice gives these to every model
  do.call(refuse_dots, given[!names(given) %in% c("conf.int", "conf.level", moot)])
  table <- table_at(c(given$conf.level, 0.95)[[1]])
  if (isFALSE(given$conf.int)) table[c("conf_low", "conf_high")] <- NULL
  if ("effects" %in% names(given)) table <- for_pooling(table, has_anchor)
  stats::setNames(table, chartr("_", ".", names(table)))
}

# mice pools the rows that share a term, a y.level and a component. So arms stay apart, and so do anchors.
for_pooling <- function(table, has_anchor) {
  arm <- if (is.null(table[["arm"]])) rep("", nrow(table)) else as.character(table$arm)
  if (!is.null(table[["arm"]])) table$y.level <- arm
  is_anchor <- has_anchor & table$estimate == 1 & table$std_error == 0
  anchor <- table$term[is_anchor][match(arm, arm[is_anchor])]
  is_other <- !is.na(anchor) & anchor != table$term[[1]]
  if (any(is_other)) {
    table$component <- ifelse(is_other, paste("anchor", anchor), NA)
    caution("The fits may differ in their anchor, and are pooled apart. Give each the same anchor =.", "ItrstatWarning")
  }
  table
}

#' @rdname tidy.itr_rule
#' @export
glance.itr_rule <- function(x, ...) {
  ignore_dots(...)
  found <- summary(x)
  row <- list(
    nobs = nobs(x), anchor = x$anchor, bandwidth = x$bandwidth, converged = x$converged, roots = nrow(found$roots),
    share.treated = found$value$share_treated, value = found$value$estimate,
    held.out.value = found$held_out$estimate[[1]], p.value = found$tests$p_value[[1]],
    personalising.helps = found$personalising_helps
  )
  data.frame(lapply(row, function(cell) if (length(cell) == 1) cell else NA))
}

#' @rdname tidy.itr_rule
#' @export
augment.itr_rule <- function(x, newdata = data, ..., data = x$data) {
  refuse_dots(...)
  if (!missing(newdata) && !missing(data)) abort("Give data or newdata, and not both.")
  found <- predicted(x, newdata)
  suffix <- if (length(x$arms) > 2) paste0(".", x$arms[-1])
  if (length(found$score)) newdata[paste0(".score", suffix)] <- found$score
  newdata[paste0(".effect", suffix)] <- found$effect
  newdata$.recommendation <- x$arms[found$arm + 1]
  newdata
}

#' Tidy a result, and pool it over imputations
#'
#' `mice::pool()` takes the results of [average_effect()], [groups()], [held_out_value()] and any other function whose
#' table has estimates and standard errors, as in `pool(with(imputed, average_effect(itr(y ~ age, treatment = arm))))`.
#' A ratio is pooled as its logarithm, so give `exponentiate = TRUE` to the pooled result's `summary()`.
#'
#' @param x The result of an [inference] function.
#' @param ... For `tidy()`, `conf.int`. The intervals' level is the result's own.
#' @return For `tidy()`, the table under broom's names; for `glance()`, the number of patients and the degrees of
#'   freedom.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' tidy(average_effect(itr(y ~ x1 + x2, trial, treatment = a)))
#' @export
tidy.itr_result <- function(x, ...) {
  given <- list(...)
  if (!is.null(given$conf.level)) abort("A result's intervals are already made. Give level to the function itself.")
  table <- list2DF(as.list(x)[names(x)])
  if ("effects" %in% names(given) && identical(attr(x, "no_effect"), 1)) {
    table$term <- paste0("log(", table$term, ")")
    table$std_error <- table$std_error / table$estimate
    table[c("estimate", "conf_low", "conf_high")] <- log(table[c("estimate", "conf_low", "conf_high")])
  }
  tidied(function(level) table, given, has_anchor = FALSE)
}

#' @rdname tidy.itr_result
#' @export
glance.itr_result <- function(x, ...) {
  data.frame(nobs = c(attr(x, "nobs"), NA)[[1]], df.residual = c(attr(x, "dof"), Inf)[[1]])
}
