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

#' The results of inference
#'
#' Each function gives a data frame with `term`, `estimate`, `std_error`, `conf_low` and `conf_high`, which has
#' `print()` and `plot()` methods. Its attributes `covariance` and `terms` hold the covariance and any named parts.
#' Where it has a `bias`, intervals are centred on `estimate - bias`. With several arms, most give each arm's rows
#' against the control, under an `arm` column.
#'
#' * Does it work? [overlap()], [average_effect()]
#' * For whom? [heterogeneity()], [subgroups()], [modifiers()], [risk_groups()], [groups()], [importance()]
#' * Is a rule worth it? [held_out_value()], [decision_curve()], [budget()], [ranking()], [calibration()]
#' * Is the benefit worth the harm? [net_benefit()], [frontier()]
#' * Does it hold elsewhere? [sensitivity()], [tipping_point()], [validate()]
#' * The paper's results: [robustness()], [propensity()], [baseline()], [index()], [curve()], [roots()], [value()];
#'   and [single_index_check()]
#'
#' @aliases benefit
#' @name inference
NULL

#' Does the index rest on one working model? (Proposition 1)
#'
#' Refits the index on fewer assumptions. `propensity_only` has a constant untreated mean, `baseline_only` a constant
#' propensity, and `working_curve` a constant in place of the curve. A refit that differs from the fit speaks against
#' the model that it trusts. Agreement proves nothing of confounders that were not measured.
#'
#' @param fit A fit from [itr()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param level The intervals' level.
#' @return A [table][inference] with a row for each `refit` and covariate: its `difference` from the fit, a `p_value`,
#'   and the refit's `joint_p_value`.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' robustness(fit)
#' @export
robustness <- function(fit, ..., level = 0.95) {
  infer(fit, "robustness", level = level, ...)
}

#' The propensity model's coefficients (Proposition 2)
#'
#' The propensity is a patient's chance of treatment. Its errors hold whether or not the model is right.
#'
#' @param fit A fit from [itr()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param level The intervals' level.
#' @param bootstrap If not 0, take errors and intervals from this many resamples of the rows or clusters, each with a
#'   full refit.
#' @param n_jobs Workers for the bootstrap. The numbers do not depend on it.
#' @return A [table][inference] with a row for each coefficient; none for a known or machine-learned propensity.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' propensity(fit)
#' @export
propensity <- function(fit, ..., level = 0.95, bootstrap = 0, n_jobs = NULL) {
  infer(fit, "propensity", level = level, bootstrap = bootstrap, n_jobs = n_jobs, ...)
}

#' The untreated mean's coefficients (Proposition 3)
#'
#' The untreated mean is the outcome to expect without treatment. Its errors hold whether or not the model is right.
#'
#' @param fit A fit from [itr()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param level The intervals' level.
#' @param bootstrap If not 0, take errors and intervals from this many resamples of the rows or clusters, each with a
#'   full refit.
#' @param n_jobs Workers for the bootstrap. The numbers do not depend on it.
#' @return A [table][inference] with a row for each coefficient; none for a known or machine-learned model. For
#'   `"auto"`, they are those of its best linear approximation.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' baseline(fit)
#' @export
baseline <- function(fit, ..., level = 0.95, bootstrap = 0, n_jobs = NULL) {
  infer(fit, "baseline", level = level, bootstrap = bootstrap, n_jobs = n_jobs, ...)
}

#' The index's coefficients (Theorem 1)
#'
#' The anchor's coefficient is 1. The others are ratios to it, so their intervals are Fieller's: uneven, and unbounded
#' if the anchor's part could be zero.
#'
#' @param fit A fit from [itr()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param level The intervals' level.
#' @param bootstrap If not 0, take errors and intervals from this many resamples of the rows or clusters, each with a
#'   full refit.
#' @param n_jobs Workers for the bootstrap. The numbers do not depend on it.
#' @return A [table][inference] with a row for each covariate. Shrinkage moves the estimates, by `bias`, and not the
#'   intervals.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' index(fit, level = 0.9)
#' @export
index <- function(fit, ..., level = 0.95, bootstrap = 0, n_jobs = NULL) {
  infer(fit, "index", level = level, bootstrap = bootstrap, n_jobs = n_jobs, ...)
}

#' The effect as a curve of the index (Lemma 3)
#'
#' Gives the curve with pointwise intervals, and a band that covers all its points at once.
#'
#' Given anything but a fit, it calls [graphics::curve()].
#'
#' @param fit A fit from [itr()].
#' @param ... For a fit, must be empty. Otherwise, the arguments of [graphics::curve()].
#' @param at Values of the index. The default is 51 points across the central 95% of the patients.
#' @param resample What the bootstrap draws: `"rows"`, or as in the paper `"residuals"`, which assumes that the
#'   untreated mean is right and the noise the same for all.
#' @param level The intervals' level.
#' @param bootstrap If not 0, take errors and intervals from this many resamples of the rows or clusters, each with a
#'   full refit.
#' @param n_jobs Workers for the bootstrap. The numbers do not depend on it.
#' @return A [table][inference] with a row for each value of the index, which is in `score`. The band is `band_low` to
#'   `band_high`.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' curve(fit, at = c(-1, 0, 1))
#' @export
curve <- function(fit, ..., at = NULL, resample = "rows", level = 0.95, bootstrap = 0, n_jobs = NULL) {
  # An expression in x, as graphics::curve takes, is not meant to be evaluated here.
  in_x <- !missing(fit) && is.call(substitute(fit)) && "x" %in% all.vars(substitute(fit))
  given <- if (in_x) tryCatch(fit, error = function(e) NULL) else if (!missing(fit)) fit
  if (inherits(given, "itr_rule")) {
    return(
      infer(given, "curve", at = at, resample = resample, level = level, bootstrap = bootstrap, n_jobs = n_jobs, ...)
    )
  }
  call <- sys.call()
  call[[1]] <- quote(graphics::curve)
  eval.parent(call)
}

#' Where the decision flips (Theorem 2)
#'
#' Gives the values of the index at which the benefit crosses the cost, in rising order.
#'
#' @param fit A fit from [itr()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param all_arms With several arms that share an index: give the points at which the best arm changes, in place of
#'   each arm's roots against the control.
#' @param level The intervals' level.
#' @param bootstrap If not 0, take errors and intervals from this many resamples of the rows or clusters, each with a
#'   full refit.
#' @param n_jobs Workers for the bootstrap. The numbers do not depend on it.
#' @return A [table][inference] with a row for each root, and none if the decision never flips. `treated_side` is
#'   `"above"` or `"below"`.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' roots(fit)
#' @export
roots <- function(fit, ..., all_arms = FALSE, level = 0.95, bootstrap = 0, n_jobs = NULL) {
  infer(fit, "roots", all_arms = all_arms, level = level, bootstrap = bootstrap, n_jobs = n_jobs, ...)
}

#' The value of the best rule (Theorem 3)
#'
#' Gives the mean outcome, net of any cost, if everyone followed the best rule. It scores the rule on its own rows. To
#' judge the rule that was learned, use [held_out_value()].
#'
#' @param fit A fit from [itr()].
#' @param ... Must be empty, so that the options below are named in full.
#' @param all_arms With several arms: give the value of the rule among them all, in place of each arm's against the
#'   control.
#' @param level The intervals' level.
#' @param bootstrap If not 0, take errors and intervals from this many resamples of the rows or clusters, each with a
#'   full refit.
#' @param n_jobs Workers for the bootstrap. The numbers do not depend on it.
#' @return A [table][inference] with the row `value`. Its `bias` is how far scoring a rule on its own rows flatters it.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' value(fit)
#' @export
value <- function(fit, ..., all_arms = FALSE, level = 0.95, bootstrap = 0, n_jobs = NULL) {
  infer(fit, "value", all_arms = all_arms, level = level, bootstrap = bootstrap, n_jobs = n_jobs, ...)
}

#' Is the rule worth using?
#'
#' Scores the rule on rows that it never saw, beside treating everyone and nobody. The analysis is run again without
#' each fifth of the rows, and that fifth is scored. Any cost is counted.
#'
#' @param fit A fit from [itr()], a regime from [fit_stages()], or the result of [simplify()] or [validate()].
#' @param level The intervals' level.
#' @param data A new study on which to score the rule, in place of the five folds.
#' @param rule Another rule to score: a label for each row, or with `data`, a fit, a [cal()] fit, a loaded rule or a
#'   function from the data to labels.
#' @param ... With `data`, options of [itr()] that differ for the new study. Any that the fit took as vectors must be
#'   given again.
#' @return A [table][inference] with the `value` of the rule, that of each single arm, and the gains over those. A
#'   positive gain is always better.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' held_out_value(fit)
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
  fitted <- handle(fit)
  data <- as_data_frame(data, "data")
  study <- new_study(fit, data, resolved(captured(environment()), data, parent.frame()))
  learned <- if (is.null(rule)) fitted else if (inherits(rule, "itr_rule")) handle(rule)
  if (is.null(rule) || is_model) rule <- stats::predict(if (is_model) rule else fit, data, type = "recommendation")
  if (is.function(rule)) rule <- rule(data)
  inputs <- with_covariates(study$inputs, study)
  scored <- python("fit_working_models", inputs = inputs, like = fitted, rule = learned)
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
  study_inputs(formula, with_outcome_as_before(fit, data), c(given, options))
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

#' Is the effect the same for everyone?
#'
#' The statistic is the default model's Bayes factor for one term in the effect, and its null distribution comes from
#' random changes of the residuals' signs. For any outcome but a number, it is repeated for the outcome's own ratio.
#'
#' @param fit A fit from [itr()], or the result of [simplify()] or [validate()].
#' @param level The intervals' level.
#' @return A [table][inference] with one row and its `p_value`. The `estimate` is a rough size: the variance of the
#'   effect that linear and quadratic terms explain. `terms` holds each test's p-value, and as `ratio` that of the
#'   ratio.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' heterogeneity(fit)
#' @export
heterogeneity <- function(fit, level = 0.95) infer(fit, "heterogeneity", level = level)

#' Is one index enough?
#'
#' Tests for linear and quadratic terms in the effect, beyond what a change of the curve or the index could absorb. A
#' small p-value says that `method = "flexible"` could do better.
#'
#' @param fit A fit from [itr()].
#' @param level The intervals' level.
#' @return A [table][inference] with one row and its `p_value`. The `estimate` is the variance of the effect that those
#'   terms explain.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' single_index_check(fit)
#' @export
single_index_check <- function(fit, level = 0.95) infer(fit, "single_index_check", level = level)

#' Are the arms alike?
#'
#' Describes the balance of the covariates, before and after weighting by the inverse propensity.
#'
#' @param fit A fit from [itr()], or the result of [simplify()] or [validate()].
#' @param level The intervals' level.
#' @return A [table][inference] with a row for each covariate: its standardised mean difference after weighting, and
#'   `unadjusted`. `terms$arms` has each arm's effective size. `plot()` draws the balance and the propensities.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' plot(overlap(fit))
#' @export
overlap <- function(fit, level = 0.95) infer(fit, "overlap", level = level)

#' The value when few can be treated
#'
#' Gives the held-out value of the rule that treats those who gain most, up to a share of the patients. Apply it with
#' `predict(fit, new, type = "recommendation", budget = 0.3)`.
#'
#' @param fit A fit from [itr()], or the result of [validate()].
#' @param at Budgets, as shares from 0 to 1. The default is every 5%.
#' @param level The intervals' level.
#' @param all_arms With several arms, put the budget on those who get anything but the control, and not on each arm.
#' @return A [table][inference] with a row for each `budget`, with the `share_treated`, the `threshold` of benefit, and
#'   the value of treating that share `at_random`.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' budget(fit, at = c(0.1, 0.3))
#' @export
budget <- function(fit, at = NULL, level = 0.95, all_arms = FALSE) {
  infer(fit, "budget", at = at, level = level, all_arms = all_arms)
}

#' At which costs is the rule of use?
#'
#' A cost is the least benefit that would make the treatment worth giving. At each, the rule treats those whose
#' predicted benefit is greater, and is scored on held-out rows.
#'
#' @param fit A fit from [itr()], or the result of [validate()].
#' @param at Costs, in the outcome's units. The default is round ones, from 0 until few would be treated.
#' @param level The intervals' level.
#' @return A [table][inference] with a row for each `cost`. The `estimate` is the rule's net benefit over treating
#'   nobody, and `treat_all` that of treating everyone. More is always better.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' plot(decision_curve(fit))
#' @export
decision_curve <- function(fit, at = NULL, level = 0.95) infer(fit, "decision_curve", at = at, level = level)
