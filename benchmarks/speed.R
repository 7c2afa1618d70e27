# The seconds that grf takes with its defaults, for speed.py.

forest_seconds <- function(study, names, propensity = NULL, horizon = NULL, with_test = FALSE) {
  x <- stats::model.matrix(stats::reformulate(unlist(names), intercept = FALSE), study)
  grf <- asNamespace("grf")
  system.time({
    forest <- if (is.null(horizon)) {
      grf$causal_forest(x, study$y, study$a, W.hat = propensity)
    } else {
      grf$causal_survival_forest(x, study$y, study$a, study$event, W.hat = propensity, horizon = horizon)
    }
    if (with_test) {
      # A survival forest has no calibration test, so it is tested by the ranking of its out-of-bag predictions.
      if (is.null(horizon)) {
        grf$test_calibration(forest)
      } else {
        grf$rank_average_treatment_effect(forest, stats::predict(forest)$predictions)
      }
      grf$variable_importance(forest)
    }
  })[["elapsed"]]
}
