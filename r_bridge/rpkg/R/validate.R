#' Judge a rule on a new study
#'
#' Nothing in the rule is refitted. The arms, the outcome, which way is better, the costs and any horizon are the
#' rule's. Each column is read as it was in the old study, and the working models are fitted to the new one in the old
#' one's terms. Any known propensities, weights or clusters are the new study's own. A warning says if a column seems to
#' be in other codes or units, or if the rows seem to be the rule's own.
#'
#' The result has `print()`, `summary()` and `nobs()` methods. [report()] takes it, and so does every function that
#' needs no index, such as [held_out_value()], [calibration()], [groups()], [ranking()] and [decision_curve()].
#' `validation[label]` is one of several arms against the control, or a stage of a regime. If rms or shiny is attached,
#' write `itrstat::validate()`.
#'
#' @param rule A fit from [itr()], a rule from [simplify()] or [net_benefit()], a regime from [fit_stages()], or what
#'   [load_itr()] gives. None of the new patients may have had a part in it.
#' @param data The new study, with the rule's covariates under the same names and in the same units.
#' @param outcome A column, bare or in quotes, or the left side of a formula, such as `Surv(time, status)`. The default
#'   is the old study's. For a net benefit, this and each option that describes an outcome is a list, as in
#'   `list(benefit = "stroke", harm = "bleed")`.
#' @param treatment A column, bare or in quotes, or an expression of columns. The default is the old study's.
#' @param ... The options of [itr()] that describe a study: `event`, `competing`, `horizon`, `target`, `family`,
#'   `exposure`, `utilities`, `propensity`, `baseline`, `confounders`, `clip`, `weights`, `cluster`, `missing`, `seed`
#'   and `labels`; and for two arms under other labels, `treated` or `control`.
#'   `confounders` takes the place of the further terms that the old study was adjusted for,
#'   which are otherwise used where the new one has them. A formula may use what an [itr_stage()]'s may.
#' @param stages For a regime: the new study's [itr_stage()]s, where its eligibility or its working models differ.
#' @param unseen As for [predict.itr()].
#' @param object A validation.
#' @return An object of class `itr_validation`. Its `summary()` is a list with the `advice`, its `grade` (`"shown"`,
#'   `"one arm"` or `"unclear"`), the `verdict`, and the data frames `held_out`, `calibration`, `groups`, `ranking`,
#'   `decision_curve` and `patients`. The last says how the new patients differ from the old.
#' @examplesIf itr_available()
#' set.seed(1)
#' study <- function(n, mean) {
#'   rows <- data.frame(x1 = rnorm(n, mean), x2 = rnorm(n), a = rbinom(n, 1, 0.5))
#'   transform(rows, y = a * (x1 + x2) + rnorm(n))
#' }
#' fit <- itr(y ~ x1 + x2, study(400, 0), treatment = a)
#' validation <- validate(fit, study(600, 0.5), outcome = y, treatment = a)
#' summary(validation)
#' plot(calibration(validation))
#' @export
validate <- function(rule, data, outcome = NULL, treatment = NULL, ..., stages = NULL, unseen = "raise") {
  if (!inherits(rule, c("itr_rule", "itr_regime"))) {
    abort(paste0("validate() needs a fit, or what load_itr() gives, and not ", class(rule)[[1]], "."))
  }
  data <- as_data_frame(data, "data")
  env <- parent.frame()
  given <- resolved(captured(environment(), "treatment"), data, env)
  fit <- if (inherits(rule, "itr_small")) rule$full else if (is_read_in_r(rule)) rule
  inputs <- if (inherits(fit, "itr_net")) {
    net_validation_inputs(rule, fit, outcome, given, data, unseen, env)
  } else if (call_name(substitute(outcome)) == "list") { # for the two outcomes of a loaded net benefit
    `[[<-`(outcome_inputs(rule, NULL, NULL, given, data, unseen, env), "outcome", outcome)
  } else {
    outcome_inputs(rule, fit, substitute(outcome), given, data, unseen, env)
  }
  if (!is.null(stages)) inputs$stages <- plain_stages(stages, data)
  new_validation(python("validate", rule = judged_handle(rule), inputs = inputs), data, rule = rule, inputs = inputs)
}

# The new study as Python takes it, for one outcome. `fit` is that outcome's own, or NULL for a loaded rule.
outcome_inputs <- function(rule, fit, expression, given, data, unseen, env) {
  if (is.null(given$treatment) && !is.null(fit)) given$treatment <- own_treatment(fit)
  side <- outcome_side(expression, fit, given, data, env)
  is_own_outcome <- !is.null(fit) && identical(side$left, fit$formula[[2]])
  if (is_own_outcome) given <- c(given, further_columns(fit, names(given)))
  read <- if (is_own_outcome) with_outcome_as_before(fit, data, unseen) else data
  if (inherits(rule, "itr")) {
    columns <- new_columns(design_of(rule), data, unseen)
    read[names(columns)] <- columns
  }
  inputs <- c(validation_inputs(read, side, given, by_label(rule)), unseen = unseen)
  if (inherits(rule, "itr")) inputs$x <- as_named_matrix(new_matrix(rule, read))
  inputs
}

# The layout of a saved validation. It holds its rule and its data, and is worked out again after readRDS().
validation_layout <- 1L

new_validation <- function(found, data, ...) {
  live <- new.env(parent = emptyenv())
  live$handle <- found$handle
  kept <- list(text = found$text, nobs = found$nobs, data = data, keep = seq_len(nrow(data)) %in% found$rows)
  structure(c(kept, list(...), live = live, version = validation_layout), class = "itr_validation")
}

# A fit's terms are known only with its data. A validation rests on the saved rule, and on nothing that was refitted.
judged_handle <- function(rule) {
  if (is_read_in_r(rule)) suppressWarnings(handle(rule), "RefitWarning") else rule_handle(rule)
}

validation_handle <- function(validation) {
  if (validation$version > validation_layout) abort("This was saved by a newer itrstat. Upgrade the package.")
  live <- validation$live
  if (is_gone(live$handle)) {
    live$handle <- if (is.null(validation$whole)) {
      rule <- judged_handle(validation$rule)
      suppressWarnings(python("validate", rule = rule, inputs = validation$inputs), "itrstat_warning")$handle
    } else {
      parts <- python("validation_parts", whole = validation_handle(validation$whole), key = validation$key)
      Find(function(found) found$path == validation$path, parts)$handle
    }
  }
  live$handle
}

# The labels that the fit's left side compares, as in I(status == "cured"), are read as a covariate's would be.
with_outcome_as_before <- function(fit, data, unseen = "raise") {
  left <- fit$formula[[2]]
  names <- if (is.call(left)) Reduce(intersect, list(all.vars(left), names(fit$data), names(data)))
  likes <- Filter(function(column) is.character(column) || is.factor(column), fit$data[names])
  levels <- lapply(likes, function(column) levels(as_factor(column)))
  replace(data, names(likes), read_columns(data, likes, levels, unseen))
}

# How the fit named its event, competing event and exposure, but for any that it took as vectors or that are `given`.
further_columns <- function(fit, given) {
  own <- fit$options[setdiff(intersect(outcome_roles, names(fit$options)), given)]
  Filter(function(one) is.character(one) && length(one) < nobs(fit) || inherits(one, "formula"), own)
}

own_treatment <- function(fit) {
  if (length(fit$options$treatment) > 2) abort("The fit took the treatment as a vector. Name it with treatment =.")
  fit$options$treatment
}

# Whether the rule knows a labelled column's arms by their labels, and not by their codes.
by_label <- function(rule) {
  options <- if (inherits(rule, "itr_small")) rule$full$options else rule$options
  is.character(c(options$treated, options$control)) || is.character(unlist(rule$arms))
}

# The outcome as the left side of a formula, with where to evaluate it; or NULL for the one that the rule names.
outcome_side <- function(expression, fit, given, data, env) {
  if (is.null(expression)) {
    is_own <- !is.null(fit) && is.null(given$event)
    if (is_own && !all(intersect(all.vars(fit$formula[[2]]), names(fit$data)) %in% names(data))) {
      abort(paste0("Name the new study's outcome with outcome =. The fit's was ", deparse1(fit$formula[[2]]), "."))
    }
    return(if (is_own) list(left = fit$formula[[2]], env = environment(fit$formula)))
  }
  if (!any(all.vars(expression) %in% names(data))) {
    value <- or_abort(eval(expression, env), "Check outcome.")
    if (is_name(value)) expression <- as.name(value)
  }
  list(left = expression, env = env)
}

# Whatever is given for each row goes to Python as a column.
validation_inputs <- function(data, outcome, given, is_by_label) {
  original <- data
  nothing <- names(Filter(is.null, given))
  options <- tidy_options(given, nrow(data), globalenv())
  name <- if (!is.null(outcome)) deparse1(outcome$left)
  if (length(censored <- if (length(name)) split_surv(outcome$left, data, outcome$env, options))) {
    data[names(censored)] <- censored
    name <- names(censored)[[1]]
    options[c("event", "competing")[seq_along(censored[-1])]] <- names(censored)[-1]
  } else if (length(name) && !name %in% names(data)) {
    data[[name]] <- or_abort(eval(outcome$left, data, outcome$env), "Name the new study's outcome with outcome =.")
  }
  columns <- raw_columns(data)
  paths <- lapply(names(if (is_plain_list(options$propensity)) options$propensity), function(arm) c("propensity", arm))
  for (path in c(as.list(intersect(by_row_roles, names(options))), paths)) {
    one <- row_option(options[[path]], path, if (is_name(options[[path]])) data else original)
    if (is.null(one)) next
    options[[path]] <- one$name
    is_arms <- identical(path, "treatment")
    columns[[one$name]] <- if (is_arms) {
      as_labels(one$values, one$name, is_by_label)
    } else {
      as_vector(plain_column(one$values, one$name, FALSE))
    }
  }
  plain <- options[names(options) != "treatment"]
  plain <- lapply(plain, function(one) if (inherits(one, "formula")) formula_text(one) else one)
  plain <- Map(portable_option, plain, names(plain))
  plain[setdiff(nothing, "treatment")] <- list(NULL)
  list(columns = columns, rows = nrow(data), outcome = name, treatment = options$treatment, options = plain)
}

#' @rdname validate
#' @export
summary.itr_validation <- function(object, ...) {
  ignore_dots(...)
  structure(python("summary", rule = handle(object)), class = "summary_itr")
}

#' @export
print.itr_validation <- function(x, ...) print.itr_rule(x, ...)

#' @export
nobs.itr_validation <- function(object, ...) object$nobs

#' @export
`[.itr_validation` <- function(x, i) {
  key <- as.character(i)
  parts <- lapply(python("validation_parts", whole = handle(x), key = key), function(found) {
    new_validation(found, x$data, whole = x, key = key, path = found$path)
  })
  if (length(parts) > 1) stats::setNames(parts, vapply(parts, `[[`, "", "path")) else parts[[1]]
}
