# R's methods for several stages, for regimes.py.
# Each stage's model has the analyst's covariates in its effect, and the whole history in its other parts.

with_squares <- function(names, data) {
  varied <- Filter(function(name) length(unique(data[[name]])) > 2, names)
  pairs <- if (length(names) > 1) utils::combn(names, 2, paste, collapse = ":")
  c(names, sprintf("I(%s^2)", varied), pairs)
}

# Each of these fits one stage, and returns its effect as a function of a table.
by_dwols <- function(data, treatment, names, history, quadratic = FALSE) {
  blip <- stats::reformulate(if (quadratic) with_squares(names, data) else names)
  free <- stats::reformulate(if (quadratic) union(with_squares(names, data), history) else history)
  fit <- DTRreg::DTRreg(data$y, list(blip), list(stats::reformulate(history, treatment)), list(free), data,
                        method = "dwols")
  function(new) drop(stats::model.matrix(blip, new) %*% stats::coef(fit)[[1]])
}

by_q_learning <- function(data, treatment, names, history) {
  model <- function(terms) modelObj::buildModelObj(stats::reformulate(terms), "lm")
  fit <- DynTxRegime::qLearn(moMain = model(history), moCont = model(names), data = data, response = data$y,
                             txName = treatment, verbose = FALSE)
  function(new) {
    new[[treatment]] <- 0L
    means <- DynTxRegime::optTx(fit, new)$decisionFunc
    structure(means[, 2] - means[, 1], best = pmax(means[, 1], means[, 2]))
  }
}

by_polle <- function(data, treatment, names, history) {
  study <- polle::policy_data(data, action = treatment, covariates = history, utility = "y")
  learn <- polle::policy_learn("blip", polle::control_blip(polle::q_glm(stats::reformulate(names))))
  fit <- learn(study, g_models = polle::g_glm(), q_models = polle::q_glm())
  model <- fit$blip_functions[[1]]$blip_model$model
  function(new) stats::predict(model, new)
}

stage_by <- list(
  DTRreg = by_dwols, "DTRreg, quadratic" = function(...) by_dwols(..., quadratic = TRUE),
  DynTxRegime = by_q_learning, polle = by_polle
)

# The peers do not agree on how to treat those who are not eligible, so each is run on the eligible, a stage at a time.
learn_regime <- function(peer, study, stages) {
  rule_of <- function(effect_of) function(new) 1 * (effect_of(new) > 0)
  effects <- list()
  for (k in rev(seq_along(stages))) {
    treatment <- paste0("a", k)
    faced <- !is.na(study[[treatment]])
    data <- study[faced, ]
    data[[treatment]] <- as.integer(data[[treatment]])
    history <- unique(c(unlist(stages[1:k]), sprintf("a%d", seq_len(k - 1))))
    history <- Filter(function(name) stats::var(data[[name]]) > 0, history)
    effects[[k]] <- suppressMessages(stage_by[[peer]](data[c("y", treatment, history)], treatment, stages[[k]], history))
    effect <- effects[[k]](data)
    is_fitted <- !is.null(attr(effect, "best")) # Q-learning carries back fitted values
    study$y[faced] <- if (is_fitted) attr(effect, "best") else data$y + ((effect > 0) - data[[treatment]]) * effect
  }
  lapply(effects, rule_of)
}
