#' Weigh each patient's benefit against their own harm
#'
#' Makes one rule from two fits on the same patients. A patient's net benefit from an arm is
#' `benefit - exchange * harm`. The benefit is the improvement in the first fit's outcome, and the harm is the worsening
#' in the second's, each as that fit's `maximize` says. Each outcome keeps its own covariates, link and risk score, and
#' the two may be of different types.
#'
#' @param benefit,harm Fits from [itr()], of the same rows, arms, weights and clusters. Any `cost` belongs to the
#'   benefit's.
#' @param exchange How many units of benefit one unit of harm is worth. If a bleed is half as bad as a stroke, it is
#'   0.5.
#' @return A rule of class `itr_net`. [predict()][predict.itr()] gives the net benefit, in the benefit's units and
#'   before any cost, so that more is always better. [summary()][summary.itr()] scores it on held-out rows with both
#'   fits refitted, and says over which exchange rates the advice stands. [frontier()], [held_out_value()],
#'   [simplify()], [save_itr()], [report()] and [validate()] take it. It has no index.
#' @references Glasziou and Irwig (1995). An evidence based approach to individualising treatment. BMJ 311, 1356-1359.
#' @examplesIf itr_available()
#' set.seed(1)
#' trial <- data.frame(clotting = rnorm(3000), frailty = rnorm(3000), drug = rbinom(3000, 1, 0.5))
#' trial$stroke <- with(trial, rbinom(3000, 1, plogis(clotting - 2 - 0.7 * drug)))
#' trial$bleed <- with(trial, rbinom(3000, 1, plogis(frailty - 3 + 0.9 * drug)))
#' strokes <- itr(stroke ~ clotting + frailty, trial, treatment = drug, maximize = FALSE)
#' bleeds <- itr(bleed ~ clotting + frailty, trial, treatment = drug, maximize = FALSE)
#' rule <- net_benefit(strokes, bleeds, exchange = 1)
#' predict(rule, data.frame(clotting = c(1, -1), frailty = c(-1, 1)), type = "recommendation")
#' plot(frontier(rule))
#' @export
net_benefit <- function(benefit, harm, exchange = 1) {
  fits <- list(benefit = benefit, harm = harm)
  for (role in names(Filter(function(fit) !inherits(fit, "itr"), fits))) {
    abort(paste0("The ", role, " must be a fit of one outcome, from itr(), not ", class(fits[[role]])[[1]], "."))
  }
  found <- weigh(fits, exchange)
  data <- cbind(benefit$data, harm$data[setdiff(names(harm$data), names(benefit$data))])
  own <- list(fits = fits, exchange = exchange, names = unlist(found$names), data = data, na.action = benefit$na.action)
  with_parts(new_rule(found, "itr_net"), c(own, found[c("json", "gaps", "places")], benefit[c("arms", "keep")]))
}

weigh <- function(fits, exchange) {
  python("net_benefit", benefit = handle(fits$benefit), harm = handle(fits$harm), exchange = exchange)
}

# Each fit makes its own columns. If either kept its incomplete rows, both fill a missing value.
net_matrix <- function(rule, newdata, ...) {
  x <- matrix(NA_real_, nrow(newdata), length(rule$names), dimnames = list(rownames(newdata), rule$names))
  for (k in seq_along(rule$fits)) {
    fit <- rule$fits[[k]]
    places <- rule$places[[k]]
    if (is.null(fit$gaps) && !is.null(rule$gaps)) fit$gaps <- list(means = rule$gaps$means[places], flagged = integer())
    x[, places] <- new_matrix(fit, newdata, ...)
  }
  x
}

# The options that describe one outcome. For a net benefit, each is a list that names the benefit, the harm or both.
outcome_options <- c("event", "competing", "horizon", "target", "family", "exposure", "utilities", "baseline")

is_for_each <- function(given) {
  is_plain_list(given) && length(names(given)) && all(names(given) %in% c("benefit", "harm"))
}

# Each outcome is read as for its own fit, and Python gets the columns of both.
net_validation_inputs <- function(rule, net, outcome, given, data, unseen, env) {
  if (!is.null(outcome) && !is_for_each(outcome)) {
    abort('This rule weighs two outcomes. Name them as in outcome = list(benefit = "stroke", harm = "bleed").')
  }
  each <- Map(function(fit, role) {
    own <- Filter(function(one) !is_for_each(one) || role %in% names(one), given)
    own <- lapply(own, function(one) if (is_for_each(one)) one[[role]] else one)
    outcome_inputs(if (inherits(rule, "itr_net")) fit else rule, fit, outcome[[role]], own, data, unseen, env)
  }, net$fits, names(net$fits))
  inputs <- each$benefit
  raw <- raw_columns(data)
  is_made <- !mapply(identical, each$harm$columns, raw[names(each$harm$columns)])
  inputs$columns[names(which(is_made))] <- each$harm$columns[is_made]
  for_each <- function(read) Filter(Negate(is.null), lapply(each, read))
  inputs$outcome <- for_each(function(one) one$outcome)
  for (name in outcome_options) inputs$options[[name]] <- for_each(function(one) one$options[[name]])
  inputs$options <- Filter(function(one) !is.list(one) || length(one), inputs$options)
  if (!length(inputs$outcome)) inputs$outcome <- NULL
  if (inherits(rule, "itr_net")) { # each fit has warned of its own columns already
    inputs$x <- as_named_matrix(suppressWarnings(new_matrix(rule, data, unseen), "itrstat_warning"))
  }
  inputs
}

#' What does each exchange rate do to the benefit and to the harm?
#'
#' Each rate gives its own rule from the same two fits, and each rule is scored on rows that neither fit had seen.
#'
#' @param rule A rule from [net_benefit()], or its validation on a new study.
#' @param at Exchange rates. The default is ten, from 0 to 8 times the rule's own.
#' @param level The intervals' level. Each interval is for one rate, and not for all at once.
#' @return A [table][inference] with a row for each `exchange`, and its `share_treated`. `benefit` and `harm` are the
#'   means of the two outcomes under that rate's rule, each with its bounds. The `estimate` is that rule's gain over
#'   the best single arm, in net benefit at that rate. Its term `single_arms` has the two means under each arm for
#'   everyone. The plot has each rule's benefit and harm against the control for everyone.
#' @inherit net_benefit examples
#' @export
frontier <- function(rule, at = NULL, level = 0.95) infer(rule, "frontier", at = at, level = level)
