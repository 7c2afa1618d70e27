infer <- function(fit, name, ..., python_fit = handle_with_data(fit)) {
  arguments <- Filter(Negate(is.null), list(...))
  as_result(python("infer", fit = python_fit, name = name, arguments = arguments), paste0("itr_", name))
}

as_result <- function(found, class) {
  result <- structure(found$table, class = c(class, "itr_result", "data.frame"))
  attributes(result) <- c(attributes(result), found[setdiff(names(found), "table")])
  result
}

#' @export
print.itr_result <- function(x, digits = 4, ...) {
  cat(attr(x, "title"), sep = "\n")
  print(as.data.frame(x)[setdiff(names(x), "error")], digits = digits, row.names = FALSE, ...)
  cat(strwrap(in_r_words(unlist(attr(x, "notes")))), sep = "\n")
  invisible(x)
}

#' The paper's results
#'
#' One function for each: `robustness()` is Proposition 1, `propensity()` Proposition 2,
#' `baseline()` Proposition 3, `index()` Theorem 1, `curve()` Lemma 3, `roots()` Theorem 2 and
#' `value()` Theorem 3. Where a table has a `bias`, intervals are centred on `estimate - bias`.
#'
#' Given anything but a fit, `curve()` calls [graphics::curve()].
#'
#' @param fit A fit from [itr()].
#' @param ... Options of the Python function of the same name: `level`; except for `robustness()`,
#'   `bootstrap` (a number of draws) and `n_jobs`; and for `curve()`, the values of the index `at` and `resample`.
#'   With several arms, `all_arms = TRUE` makes `roots()` give the points along a shared index at which the best arm
#'   changes, and `value()` the value of the rule among all the arms.
#' @return A data frame with `term`, `estimate`, `std_error`, `conf_low` and `conf_high`. Its
#'   attributes `covariance` and `terms` hold the covariance and the named parts of the result.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(400), x2 = rnorm(400), a = rbinom(400, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(400))
#' fit <- itr(y ~ x1 + x2, trial, treatment = "a")
#' index(fit)
#' roots(fit, level = 0.9)
#' curve(fit, at = c(-1, 0, 1))
#' @name inference
NULL

#' @rdname inference
#' @export
robustness <- function(fit, ...) infer(fit, "robustness", ...)

#' @rdname inference
#' @export
propensity <- function(fit, ...) infer(fit, "propensity", ...)

#' @rdname inference
#' @export
baseline <- function(fit, ...) infer(fit, "baseline", ...)

#' @rdname inference
#' @export
index <- function(fit, ...) infer(fit, "index", ...)

#' @rdname inference
#' @export
curve <- function(fit, ...) {
  # An expression in x, as graphics::curve takes, is not meant to be evaluated here.
  in_x <- !missing(fit) && is.call(substitute(fit)) && "x" %in% all.vars(substitute(fit))
  given <- if (in_x) tryCatch(fit, error = function(e) NULL) else if (!missing(fit)) fit
  if (inherits(given, "itr_rule")) {
    return(infer(given, "curve", ...))
  }
  call <- sys.call()
  call[[1]] <- quote(graphics::curve)
  eval.parent(call)
}

#' @rdname inference
#' @export
roots <- function(fit, ...) infer(fit, "roots", ...)

#' @rdname inference
#' @export
value <- function(fit, ...) infer(fit, "value", ...)

#' Is the rule worth using?
#'
#' `held_out_value()` scores the rule on rows that it never saw, beside treating everyone and
#' nobody; a positive gain is an improvement. `heterogeneity()` tests whether the effect is the same
#' for everyone, and `single_index_check()` whether one index is enough. `overlap()` describes the
#' balance of the covariates. `budget()` gives the held-out value when at most a share can be treated.
#' `decision_curve()` gives the rule's net benefit at each cost of treatment, beside that of treating all.
#'
#' @param fit A fit from [itr()]. All but `single_index_check()` also take the result of [simplify()] or [validate()].
#' @param level The intervals' level.
#' @param data A new study on which to score the rule. The default is five-fold cross-fitting.
#' @param rule Another rule to score: a label for each row, or with `data`, a fit, a [cal()] fit, a
#'   loaded rule or a function from the data to labels.
#' @param ... With `data`, options of [itr()] that differ for the new study. Any that the fit took as
#'   vectors must be given again.
#' @param all_arms With several arms, put the budget on those who get anything but the control, and not on each arm.
#' @param at Budgets, as shares. The default is every 5%. For `decision_curve()`, costs in the outcome's units.
#' @return A data frame, as for [inference]. Those of `overlap()`, `budget()` and `decision_curve()` have their own
#'   plots.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(400), x2 = rnorm(400), a = rbinom(400, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(400))
#' fit <- itr(y ~ x1 + x2, trial, treatment = "a")
#' held_out_value(fit)
#' heterogeneity(fit)
#' plot(budget(fit))
#' @export
held_out_value <- function(fit, level = 0.95, data = NULL, rule = NULL, ...) {
  if (inherits(fit, "itr_regime") && !(is.null(data) && is.null(rule))) {
    abort("A regime is scored on its own study's held-out rows. For a new study, use validate().")
  }
  is_model <- inherits(rule, c("itr_rule", "itr_cal"))
  if (is.null(data)) {
    refuse_dots(...)
    if (is.function(rule) || is_model) abort("A rule that is a function or a fit needs data too.")
    return(infer(fit, "held_out_value", level = level, rule = rule_positions(rule, fit$keep, fit)))
  }
  handle(fit)
  data <- as_data_frame(data, "data")
  study <- new_study(fit, data, resolved(captured(environment()), data, parent.frame()))
  if (is.null(rule) || is_model) rule <- stats::predict(if (is_model) rule else fit, data, type = "recommendation")
  if (is.function(rule)) rule <- rule(data)
  scored <- python("fit_working_models", inputs = study$inputs, like = handle(fit))
  infer(fit, "held_out_value", level = level, rule = rule_positions(rule, study$keep, fit), python_fit = scored)
}

# The fit's model on other rows. Vectors belong to the old rows, so they must be given again.
new_study <- function(fit, data, given) {
  if (!inherits(fit, "itr")) abort("That holds no model to fit. Use validate(), or give it as rule, beside a fit.")
  options <- fit$options[setdiff(names(fit$options), c(names(given), "anchor", "start", "bandwidth", "labels"))]
  is_vector <- function(option) {
    if (is_plain_list(option)) any(vapply(option, is_vector, TRUE)) else is.atomic(option) && length(option) > 1
  }
  for (role in Filter(function(role) is_vector(options[[role]]), by_row_roles)) {
    abort(paste0("The fit took ", role, " as a vector. Give it again for the new rows, as ", role, " =."))
  }
  formula <- `environment<-`(stats::formula(fit), environment(fit$design$terms))
  study_inputs(formula, data, c(given, options))
}

# A rule's labels as positions among the arms, on the rows in use.
rule_positions <- function(rule, keep, fit) {
  if (is.null(rule)) {
    return(NULL)
  }
  is_flag <- is.logical(rule) && !is.logical(fit$arms) && length(fit$arms) == 2
  arm <- if (is_flag) rule else match(as_utf8(as.character(rule)), as_utf8(as.character(fit$arms))) - 1
  if (length(rule) != length(keep) || anyNA(arm[keep])) {
    abort(paste0("A rule must give each of the ", length(keep), " rows one of ", toString(fit$arms), ", or a logical."))
  }
  as_vector(arm[keep])
}

#' @rdname held_out_value
#' @export
heterogeneity <- function(fit, level = 0.95) infer(fit, "heterogeneity", level = level)

#' @rdname held_out_value
#' @export
single_index_check <- function(fit, level = 0.95) infer(fit, "single_index_check", level = level)

#' @rdname held_out_value
#' @export
overlap <- function(fit, level = 0.95) {
  result <- infer(fit, "overlap", level = level)
  propensities <- python("propensities", fit = handle_with_data(fit))
  structure(result, propensities = if (length(propensities) > 1) propensities else propensities[[1]])
}

# Each arm's rule against the control.
each_arm <- function(rule) {
  others <- as.character(rule$arms[-1])
  if (length(others) == 1) list(rule) else sapply(others, function(arm) rule[arm], simplify = FALSE)
}

#' @rdname held_out_value
#' @export
budget <- function(fit, at = NULL, level = 0.95, all_arms = FALSE) {
  infer(fit, "budget", at = at, level = level, all_arms = all_arms)
}

#' @rdname held_out_value
#' @export
decision_curve <- function(fit, at = NULL, level = 0.95) infer(fit, "decision_curve", at = at, level = level)
