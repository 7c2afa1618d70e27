# grf, policytree and simml as learners. Each runs with its package's defaults, but for the user's `arguments`.
# This file needs base R alone: the Python bridge sources it as it is.

# The packages are optional, and are looked up only when a user asks for them. Of two lists, the earlier one counts.
call_peer <- function(package, name, ...) {
  arguments <- c(...)
  do.call(getExportedValue(package, name), Filter(Negate(is.null), arguments[!duplicated(names(arguments))]))
}

# A causal forest has no place for confounders, so the outcome's mean and the propensity come from forests that do.
# The survival forest takes two arms and no such mean. In the other censored cases, `y` is the unbiased outcome.
grow_forest <- function(x, a, y, arguments, confounders, weights, cluster = NULL, propensity = NULL,
                        time = NULL, event = NULL, horizon = NULL, target = NULL, ...) {
  design <- list(sample.weights = if (diff(range(weights)) > 0) weights, clusters = cluster)
  has_many <- max(a) > 1
  given <- list(X = x, Y = y, W = if (has_many) factor(a) else a, W.hat = propensity)
  out_of_bag <- function(name, response) {
    forest <- call_peer(
      "grf", name, list(X = cbind(x, confounders), Y = response), design,
      arguments[intersect(names(arguments), c("num.trees", "num.threads"))]
    )
    drop(stats::predict(forest)$predictions)
  }
  if (ncol(confounders)) {
    given$Y.hat <- out_of_bag("regression_forest", y)
    kind <- if (has_many) "probability_forest" else "regression_forest"
    if (is.null(propensity)) given$W.hat <- out_of_bag(kind, given$W)
  } else if (!is.null(time) && !has_many) {
    target <- c(mean = "RMST", probability = "survival.probability")[[target]]
    censored <- list(Y = time, D = as.double(event), horizon = horizon, target = target)
    return(call_peer("grf", "causal_survival_forest", arguments, censored, given, design))
  }
  call_peer("grf", if (has_many) "multi_arm_causal_forest" else "causal_forest", arguments, given, design)
}

by_grf <- function(x, a, y, new, arguments, ...) {
  arguments <- unpacked(arguments)
  has_intervals <- isTRUE(arguments$estimate.variance) && max(a) == 1
  forest <- grow_forest(x, a, y, arguments[names(arguments) != "estimate.variance"], ...)
  found <- stats::predict(forest, new, num.threads = arguments$num.threads, estimate.variance = has_intervals)
  if (!has_intervals) {
    return(matrix(found$predictions, nrow(new)))
  }
  reach <- stats::qnorm(0.975) * sqrt(found$variance.estimates)
  data.frame(estimate = found$predictions, conf_low = found$predictions - reach, conf_high = found$predictions + reach)
}

# The tree takes the arguments that it knows, and the forest behind its scores takes the rest.
by_policytree <- function(x, a, y, new, arguments, weights, cost, maximize, time = NULL, ...) {
  arguments <- unpacked(arguments)
  is_trees <- names(arguments) %in% names(formals(getExportedValue("policytree", "policy_tree")))
  forest <- grow_forest(x, a, y, arguments[!is_trees], weights = weights, time = time, ...)
  # grf's own scores are of each arm against the control, for every kind of forest.
  effects <- matrix(getExportedValue("grf", "get_scores")(forest), nrow(x))
  is_by_row <- length(cost) == length(effects)
  benefits <- (if (maximize) 1 else -1) * effects - matrix(cost, nrow(x), ncol(effects), byrow = !is_by_row)
  given <- list(X = x, Gamma = weights * cbind(0, benefits), verbose = FALSE)
  tree <- call_peer("policytree", "policy_tree", arguments[is_trees], given)
  stats::predict(tree, new) - 1
}

by_simml <- function(x, a, y, new, arguments, confounders, ...) {
  family <- if (all(y %in% 0:1)) "binomial" else "gaussian"
  given <- list(y = y, A = a, X = x, Xm = cbind(x, confounders), family = family, trace.iter = FALSE)
  fit <- call_peer("simml", "simml", unpacked(arguments), given)
  main <- cbind(new, matrix(colMeans(confounders), nrow(new), ncol(confounders), byrow = TRUE))
  means <- getExportedValue("simml", "pred.simml")(fit, newX = new, newXm = main, type = "response")$pred.new
  means <- means[, order(unique(a))] # its columns follow the arms' first appearance
  means[, -1] - means[, 1]
}
